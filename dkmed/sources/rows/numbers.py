"""Rows of numbers: an array's own, or some of a table's columns with their texts as codes."""

from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword
from dkmed.sources.arrays.memory import Items, as_csr, open_numpy, open_sparse
from dkmed.sources.base import Source
from dkmed.sources.integers import note_rounding
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.shapes import (
    MAX_COLUMNS,
    check_rank,
    check_real,
    holding_nan,
    is_missing,
    nan_filled,
)
from dkmed.sources.view import dense, some_columns

_CORNER = 32  # rows that are enough to know a matrix of distances by


def read_numbers(container: Any, request: Request) -> Source:
    """A table's modules are imported only here, since an array has no need of Arrow."""
    needs_texts = request.like is not None and request.like.has_texts
    if isinstance(container, Items):
        container = _items_as_rows(container, request, needs_texts)
    if isinstance(container, Source | Items):
        if needs_texts:
            raise InputError("The model was fitted on a table with text", "give it such a table")
        source = array_rows(container, request, (1, 2) if request.role is Role.VALUES else (2,))
    else:
        from dkmed.sources.rows.columns.encoded import table_rows
        from dkmed.sources.rows.columns.slips import check_slips

        source = table_rows(container, request)
        if request.role is Role.FIT:  # a model's columns are settled
            check_slips(source, request)
    if request.role in (Role.FIT, Role.SITES):
        note_rounding(source)
    if request.role is Role.FIT:
        _point_out_distances(source, not isinstance(container, Source | Items))
    return source


def _items_as_rows(items: Items, request: Request, needs_texts: bool) -> Any:
    array = items.as_array()
    first = next((item for item in array.flat[:_CORNER] if not is_missing(item)), None)
    if array.ndim == 1 and array.dtype == object and isinstance(first, list | tuple | np.ndarray):
        array = _stacked(array, first)
    elif (
        isinstance(first, str) and array.shape[1:] in ((), (1,)) and request.role is not Role.VALUES
    ):
        from dkmed.sources.rows.columns.vectors import column_of_vectors

        if table := column_of_vectors(array, items.names, request.kind):
            return table
    if needs_texts or (request.kind is RowKind.MIXED and array.dtype.kind in "OUST"):
        from dkmed.sources.tables.frames import array_table

        return array_table(array, items.names)
    # Where a model is too wide for dense centres, dense rows are made sparse too.
    if (request.n_features or 0) > MAX_COLUMNS and array.ndim == 2 and array.dtype.kind in "biuf":
        return open_sparse(as_csr(nan_filled(array).astype(holding_nan(array.dtype), copy=False)))
    return Items(array)


def _stacked(cells: np.ndarray, first: Any) -> np.ndarray:
    """A column of lists, such as embeddings. A missing one is a row of missing values."""
    gap = np.full(len(first), np.nan, np.float32)
    return Items([gap if is_missing(cell) else cell for cell in cells]).as_array()


def array_rows(array: Source | Items, request: Request, ranks: tuple[int, ...]) -> Source:
    """The columns that were asked for, by their numbers."""
    if isinstance(array, Items):
        check_rank((held := array.as_array()).shape, ranks)
        array = open_numpy(held)
    check_real(array.dtype)
    check_rank(array.shape, ranks)
    options = request.options
    if not options.picks_columns:
        return array
    if len(array.shape) == 3:
        raise InputError(
            f"An array of shape {array.shape} has no columns to name",
            "use all of it, and give any weights as a file",
        )
    weights = _numbers(options, "weights", array)
    columns = _numbers(options, "columns", array)
    if options.columns is None:
        columns = [j for j in range(array.n_columns) if j not in weights]
    excluded = {*_numbers(options, "exclude", array)}
    columns = [j for j in columns if j not in excluded]
    if not columns or {*weights} & {*columns} or len({*columns}) < len(columns):
        raise options.none_left()
    picked = some_columns(array, columns)
    picked.unpicked = array
    picked.weights = dense(some_columns(array, weights)) if weights else None
    return picked


def _numbers(options: ReadOptions, option: str, array: Source) -> list[int]:
    names = getattr(options, option) or ()
    for name in (names := [names] if isinstance(names, str) else names):
        if not str(name).strip().isdecimal() or int(name) >= array.n_columns:
            raise InputError(
                f"The array has no column {name!r}",
                f"give {keyword(option)} numbers from 0 to {array.n_columns - 1}",
            )
    return list(map(int, names))


def _point_out_distances(source: Source, is_table: bool) -> None:
    """Rows that are to be taken as points may be a matrix of distances."""
    n, extra = source.n_rows, source.n_columns - source.n_rows  # a column of numbers for names
    if n < 3 or extra not in (0, is_table) or source.is_sparse or source.is_boolean:
        return
    corner = source.take(0, _CORNER)[:, extra : extra + _CORNER]
    if corner.diagonal().any() or (corner < 0).any() or len(np.unique(corner)) < 3:
        return
    if np.allclose(corner, corner.T) or _has_same_names(source):
        alert(
            "The input looks like a matrix of distances, but each of its rows is taken as a point: "
            "to use the distances, pass metric='precomputed'."
        )


def _has_same_names(source: Source) -> bool:
    if source.schema is None:
        return False
    from dkmed.sources.names.lookup import are_same, listed_names

    return any(are_same(listed_names(source.schema.names), way) for way in source.row_names())
