"""A row of costs for each client, with a column for each site."""

from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.messages import alert
from dkmed.sources.base import Source
from dkmed.sources.names.lookup import all_of
from dkmed.sources.options import Request
from dkmed.sources.rows.long import long_table
from dkmed.sources.rows.matrices.named import Matrix, in_the_models_order, margin_of
from dkmed.sources.rows.matrices.pairs import read_pairs
from dkmed.sources.rows.matrices.pivot import read_pivot
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.rows.transposed import turned
from dkmed.sources.tables.table import Table
from dkmed.sources.view import View


def read_costs(container: Any, request: Request) -> Source:
    if request.options.pairs is not None:
        return in_the_models_order(read_pairs(long_table(container, "pairs"), request), request)
    if not isinstance(container, Table):
        rows = array_rows(container, request, (2,))
        return turned(rows, request) if request.options.transpose else rows
    if not request.options.transpose:
        matrix = read_pivot(container, request)
    else:
        given = read_pivot(container, replace(request, like=None))
        sites = [all_of(way) for way in given.margin.row_names()]
        clients = margin_of({"name": given.sites} if given.sites else {})
        matrix = Matrix(clients, turned(given.numbers, request), None, sites[0] if sites else None)
    return in_the_models_order(matrix._replace(numbers=_without_gaps(matrix)), request)


def _without_gaps(matrix: Matrix) -> Source:
    numbers = matrix.numbers
    for lo, rows in numbers.pieces() if numbers.dtype.kind == "f" else ():
        if (gaps := np.isnan(rows)).any():
            row = lo + int(gaps.any(axis=1).argmax())
            place = matrix.place(row) if matrix.place else f"row {row}"
            alert(
                f"The table has empty cells, the first in {place}. "
                "Each is read as infinity: its site cannot serve its row."
            )
            return View(numbers, _gaps_as_infinity)
    return numbers


def _gaps_as_infinity(rows: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(rows), rows.dtype.type(np.inf), rows)
