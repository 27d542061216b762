"""The weights of an input's rows."""

from numbers import Real
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.arrays.memory import Items, MemorySource
from dkmed.sources.base import Source
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.rows.numbers import read_numbers


def open_weights(
    weights: Any, source: Source, options: ReadOptions, is_long: bool = False
) -> Source | None:
    """One weight for each row of `source`, as a source of one column. Values are not checked."""
    if weights is None:
        return source.weights
    if isinstance(weights, Real) or (isinstance(weights, np.ndarray) and weights.ndim == 0):
        return MemorySource(np.broadcast_to(np.float64(weights), (source.n_rows, 1)))
    if isinstance(weights, np.ndarray):  # it has no names, so Arrow need not be loaded
        opened = read_numbers(Items(weights), Request(role=Role.VALUES))
    else:
        from dkmed.sources.names.matching import in_row_order

        ways, spare = source.row_names(), "correct or delete that weight"
        if is_long:
            spare += ", or give it a line with an empty cost, which leaves it unserved"
        opened = in_row_order(weights, ways, source.n_rows, options, "weights", spare)
    if (opened.n_rows, opened.n_columns) == (source.n_rows, 1):
        return opened
    shape = (opened.n_rows,) if opened.n_columns == 1 else (opened.n_rows, opened.n_columns)
    raise InputError(
        f"The weights have shape {shape} but the data has {source.n_rows} rows",
        "give one weight for each row",
    )
