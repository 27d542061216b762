"""A row of distances to all other rows, from a square matrix or from half of one."""

import math
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources.base import Source
from dkmed.sources.names import lookup
from dkmed.sources.options import Request
from dkmed.sources.rows.keys import as_distances, keys_of_table
from dkmed.sources.rows.long import long_table
from dkmed.sources.rows.matrices.halves import completed
from dkmed.sources.rows.matrices.named import Matrix, in_the_models_order, margin_of, reserve
from dkmed.sources.rows.matrices.pairs import read_pairs
from dkmed.sources.rows.matrices.pivot import read_pivot
from dkmed.sources.rows.matrices.square_text import read_square_text
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.tables.table import Table
from dkmed.sources.view import some_columns


def read_distances(container: Any, request: Request) -> Source:
    if request.options.pairs is not None:
        return in_the_models_order(read_pairs(long_table(container, "pairs"), request), request)
    if not isinstance(container, Table):
        numbers = array_rows(container, request, (1, 2))
        return numbers if numbers.is_sparse else completed(_reserved(numbers, request), request)
    matrix = read_square_text(container, request) or read_pivot(container, request)
    _refuse_long_table(container, matrix.numbers, request)
    n_rows = _reserved(matrix.numbers, request).n_rows
    if matrix.sites and request.n_features is None and len(matrix.sites) == n_rows:
        matrix = _in_the_rows_order(matrix, matrix.sites)
    numbers = completed(matrix.numbers, request)
    if numbers.n_rows != n_rows:  # it was condensed
        return numbers
    if numbers is not matrix.numbers:  # a cell may then come from another line
        matrix = matrix._replace(numbers=numbers, place=None)
    return in_the_models_order(matrix, request)


def _refuse_long_table(table: Table, numbers: Source, request: Request) -> None:
    """A lone column of numbers may be meant as a flat list, if its length allows."""
    n, width = numbers.n_rows, numbers.n_columns
    is_flat = width == 1 and math.isqrt(8 * n + 1) ** 2 == 8 * n + 1
    if request.n_features is not None or n <= width or is_flat:
        return
    if names := as_distances(keys_of_table(table)):
        raise InputError(
            f"{table.label} seems to have a line for each pair of items",
            f"name its columns, as in {keyword('pairs', names)}",
        )


def _reserved(numbers: Source, request: Request) -> Source:
    """Before the search for a blank half reads it."""
    given = numbers.ready_array
    is_held = request.n_features is not None or numbers.n_columns in (1, numbers.n_rows)
    if is_held and (given is None or not given.flags.c_contiguous):
        reserve(numbers.n_rows * numbers.row_bytes, request)
    return numbers


def _in_the_rows_order(matrix: Matrix, columns: list[str]) -> Matrix:
    """Names that differ altogether, as R's V1 and V2 do, leave the order as it is."""
    if not (ways := matrix.margin.row_names()):
        return matrix._replace(margin=margin_of({"name": columns}))
    rows = lookup.all_of(ways[0])
    places, counts = lookup.search(lookup.listed_names(columns), rows)
    if rows == columns or not (moved := (counts > 0) & (places != np.arange(len(rows)))).any():
        return matrix
    if len(np.unique(places[counts == 1])) == len(rows):
        numbers = some_columns(matrix.numbers, places.tolist())
        return matrix._replace(numbers=numbers, sites=[columns[j] for j in places])
    if [str(row) for row in range(len(rows))] in (rows, columns):  # positions, and no names
        return matrix
    odd = rows[int(np.argmax(counts != 1))] if (counts != 1).any() else rows[int(moved.argmax())]
    raise InputError(
        f"The rows and columns of the matrix are in different orders, and the name {odd!r} is not "
        "on exactly one of each",
        "give both the same names",
    )
