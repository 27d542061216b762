"""A table or an array whose columns are the items."""

from collections.abc import Iterator

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources.arrays.memory import Items, MemorySource, open_sparse
from dkmed.sources.arrays.spooled import RowSpool
from dkmed.sources.base import Container, Source
from dkmed.sources.options import Request
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.shapes import check_rank, matrix_shape

_BAND_BYTES = 64 << 20  # of the new rows, for which the old ones are read through once


def transposed(container: Container, request: Request) -> Container:
    """The chosen columns as rows, under their names."""
    if isinstance(container, Items) and not request.options.picks_columns:
        check_rank((array := container.as_array()).shape, (2,))
        return Items(array.T)
    if isinstance(container, Source | Items):
        return turned(array_rows(container, request, (2,)), request)
    from dkmed.sources.rows.columns.as_items import columns_as_items

    given, names = columns_as_items(container, request)  # type: ignore[arg-type]
    rows = turned(given, request)
    rows.names = names
    return rows


def turned(source: Source, request: Request) -> Source:
    if request.options.weights is not None:
        cause = f"With {keyword('transpose')} a column is an item, so none holds the weights"
        raise InputError(cause, "give them as a file")
    matrix_shape((source.n_columns, source.n_rows), source.is_sparse)
    if source.is_sparse:
        return open_sparse(source.take().T)
    if source.in_memory:
        return MemorySource(source.take().T)
    with RowSpool(request.options.scratch, source.n_rows, source.dtype) as spool:
        for band in _bands(source):
            spool.add(band)
        return spool.source()


def _bands(source: Source) -> Iterator[np.ndarray]:
    step = max(1, _BAND_BYTES // (source.n_rows * source.dtype.itemsize))
    for first in range(0, source.n_columns, step):
        band = np.empty((min(step, source.n_columns - first), source.n_rows), source.dtype)
        for lo, rows in source.pieces():
            band[:, lo : lo + len(rows)] = rows[:, first : first + step].T
        yield band
