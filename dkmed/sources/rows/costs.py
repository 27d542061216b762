"""A row of costs for each client, with a column for each site."""

from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import alert, keyword
from dkmed.sources.base import Source
from dkmed.sources.options import Request
from dkmed.sources.rows.matrices.named import in_the_models_order
from dkmed.sources.rows.matrices.pairs import read_pairs
from dkmed.sources.rows.matrices.pivot import read_pivot
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.tables.table import Table
from dkmed.sources.view import View


def read_costs(container: Any, request: Request) -> Source:
    is_long = request.options.pairs is not None
    if not isinstance(container, Table):
        if is_long:
            raise InputError(
                f"{keyword('pairs')} names the columns of a table, and this input is an array."
            )
        return array_rows(container, request, (2,))
    if is_long:
        return in_the_models_order(read_pairs(container, request), request)
    matrix = read_pivot(container, request)
    return in_the_models_order(matrix._replace(numbers=_without_gaps(matrix.numbers)), request)


def _without_gaps(numbers: Source) -> Source:
    for lo, rows in numbers.pieces() if numbers.dtype.kind == "f" else ():
        if (gaps := np.isnan(rows)).any():
            alert(
                f"The table has empty cells, the first in row {lo + gaps.any(axis=1).argmax()}. "
                "Each is read as infinity: its site cannot serve its row."
            )
            return View(numbers, _gaps_as_infinity)
    return numbers


def _gaps_as_infinity(rows: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(rows), rows.dtype.type(np.inf), rows)
