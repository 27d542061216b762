"""A matrix that came as a table, with the names of its rows and of its columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa
from dask.utils import format_bytes

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.sources.base import Names, Schema, Source
from dkmed.sources.names import lookup
from dkmed.sources.options import Request, Role
from dkmed.sources.rows.columns.encoded import TableSource
from dkmed.sources.tables.frames import ArrowTable
from dkmed.sources.tables.table import Column, Kind, Piece, Table
from dkmed.sources.view import some_columns


class Margin(Table):
    """The columns of a table that stand beside its matrix. Only they are shown."""

    has_values = False

    def __init__(self, whole: Table, columns: Sequence[Column]):
        super().__init__([replace(column, position=j) for j, column in enumerate(columns)])
        self.whole, self.positions = whole, [column.position for column in columns]
        self.missing_texts = whole.missing_texts

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return self.whole.pieces([self.positions[j] for j in positions])

    def take(self, rows: Sequence[int], positions: Sequence[int]) -> Iterator[pa.Table]:
        return self.whole.take(rows, [self.positions[j] for j in positions])

    def as_json(self, column: Column, cells: pa.ChunkedArray) -> list[Any]:
        if column.kind is Kind.INDEX:
            return lookup.as_texts(cells).to_pylist()
        return self.whole.as_json(column, cells)

    def row_names(self) -> list[Names]:
        return [way for way in super().row_names() if way.is_index][:1]

    def records(self, positions: Sequence[int], *more: Any, **named: Any) -> dict[str, list[Any]]:
        cells = super().records(positions, *more, **named) if self.columns else {}
        return {title or "name": column for title, column in cells.items()}


def margin_of(columns: dict[str, Any]) -> Table:
    """From names, and any other columns after them, that are held in memory."""
    table = ArrowTable(pa.table(columns or {"name": pa.nulls(0)}))
    first, *others = table.columns
    return Margin(table, [replace(first, kind=Kind.INDEX), *others][: len(columns)])


class Matrix(NamedTuple):
    margin: Table
    numbers: Source
    weights: Source | None
    sites: list[str] | None  # the names of its columns
    place: Callable[[int], str] | None = None  # of a row, if it is a line of a text file


def in_the_models_order(matrix: Matrix, request: Request) -> Source:
    margin, numbers, weights, sites, place = matrix
    wanted = list(request.like.names) if request.like else sites
    are_stand_ins = request.options.columns and not {*(wanted or ())} <= {*(sites or ())}
    if sites and wanted and sites != wanted and not are_stand_ins:
        order = lookup.locate([lookup.listed_names(sites)], wanted, "column", "The model")
        numbers, sites = some_columns(numbers, order.tolist()), wanted
    schema = None if sites is None else Schema.of_numbers(sites)
    source = TableSource(margin, numbers, weights, schema)
    source.place = place
    return source


def reserve(held: int, request: Request) -> None:
    """Refuse a matrix whose reading would hold more bytes than there is room for."""
    in_use, limit = request.memory
    if in_use + held > limit:
        remedy = "store the matrix in Zarr or .npy, which is read in parts"
        if request.role is Role.PREDICT:
            remedy = "predict fewer rows at a time"
        elif request.kind is RowKind.DISTANCES:
            remedy = "fit with metric='costs', which reads Zarr or .npy in parts"
        raise InputError(
            f"this job needs at least {format_bytes(in_use + held)} of memory to hold its matrix, "
            f"but this process may use {format_bytes(int(limit))}",
            f"raise the limit, or {remedy}",
        )
