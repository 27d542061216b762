"""A matrix that came as a table, with its columns in the order that their names call for."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources import names
from dkmed.sources.base import Names, Reader, Schema, Source
from dkmed.sources.matrices.square import completed
from dkmed.sources.request import Request
from dkmed.sources.tables.frames import ArrowTable
from dkmed.sources.tables.source import TableSource
from dkmed.sources.tables.table import CELLS_A_PIECE, Column, Kind, Piece, Table
from dkmed.sources.views import ColumnView


class Margin(Table):
    """The columns of a table that stand beside its matrix. Only they are shown."""

    def __init__(self, whole: Table, columns: Sequence[Column]):
        super().__init__([replace(column, position=j) for j, column in enumerate(columns)])
        self.whole, self.positions = whole, [column.position for column in columns]
        self.lengths, self.missing_texts = whole.lengths, whole.missing_texts

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return self.whole.pieces([self.positions[j] for j in positions])

    def as_json(self, column: Column, cells: pa.ChunkedArray) -> list[Any]:
        if column.kind is Kind.INDEX:
            return names.as_texts(cells).to_pylist()
        return self.whole.as_json(column, cells)

    def close(self) -> None:
        self.whole.close()


def margin_of(columns: dict[str, Any]) -> Table:
    """From names, and any other columns after them, that are held in memory."""
    table = ArrowTable(pa.table(columns or {"name": pa.nulls(0)}))
    first, *others = table.columns
    return Margin(table, [replace(first, kind=Kind.INDEX), *others][: len(columns)])


class NamedMatrix(TableSource):
    def __init__(
        self, margin: Table, numbers: Source, weights: Source | None, sites: Sequence[str] | None
    ):
        schema = None if sites is None else Schema(tuple(sites), (None,) * len(sites))
        super().__init__(margin, numbers, weights, schema)

    def row_names(self) -> list[Names]:
        return [way for way in self.table.row_names() if way.is_index][:1]

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]] | None:
        if not self.table.columns:
            return None
        return {title or "name": cells for title, cells in self.table.records(positions).items()}


def arranged(source: Source, request: Request, square: bool, width: int | None) -> Source:
    """Match the columns with a model's or with the rows, and say what an empty cell means."""
    assert isinstance(source, TableSource)
    margin = source.table if isinstance(source, NamedMatrix) else margin_of({})
    numbers, sites = source.numbers, list(source.schema.names) if source.schema else None
    if square and sites and width is None and len(sites) == source.n_rows:
        if ways := source.row_names():
            numbers, sites = _in_the_rows_order(numbers, sites, names.all_of(ways[0]))
        else:
            margin.close()
            margin = margin_of({"name": sites})
    if square:
        numbers = completed(numbers, request, width)
        if numbers.n_rows != source.n_rows:  # it was condensed
            margin.close()
            return numbers
    elif not request.table.pairs:
        numbers = _with_gaps_as_infinity(numbers, request)
    wanted = list(request.like.names) if request.like else sites
    are_stand_ins = request.table.columns and not {*(wanted or ())} <= {*(sites or ())}
    if sites and wanted and sites != wanted and not are_stand_ins:
        order = names.locate([names.listed_names(sites)], wanted, "column", "The model")
        numbers, sites = ColumnView(numbers, order.tolist()), wanted
    return NamedMatrix(margin, numbers, source.weights, sites)


def _in_the_rows_order(
    numbers: Source, columns: list[str], rows: list[str]
) -> tuple[Source, list[str]]:
    """Names that differ altogether, as R's V1 and V2 do, leave the order as it is."""
    places, counts = names.search(names.listed_names(columns), rows)
    if rows == columns or not (moved := (counts > 0) & (places != np.arange(len(rows)))).any():
        return numbers, columns
    if len(np.unique(places[counts == 1])) == len(rows):
        return ColumnView(numbers, places.tolist()), [columns[j] for j in places]
    if [str(row) for row in range(len(rows))] in (rows, columns):  # positions, and no names
        return numbers, columns
    odd = rows[int(np.argmax(counts != 1))] if (counts != 1).any() else rows[int(moved.argmax())]
    raise InputError(
        f"The rows and columns of the matrix are in different orders, and the name {odd!r} is not "
        "on exactly one of each: give both the same names."
    )


def _with_gaps_as_infinity(numbers: Source, request: Request) -> Source:
    n, step = numbers.n_rows, max(1, CELLS_A_PIECE // numbers.n_columns)
    reader = numbers.reader(0, n)
    for lo in range(0, n if numbers.dtype.kind == "f" else 0, step):
        if (gaps := np.isnan(reader.read(lo, min(lo + step, n)))).any():
            request.alert(
                f"The table has empty cells, the first in row {lo + gaps.any(axis=1).argmax()}. "
                "Each is read as infinity: its site cannot serve its row."
            )
            return _NoGaps(numbers)
    return numbers


class _NoGaps(Source):
    def __init__(self, whole: Source):
        self.whole, self.dtype, self.partitions = whole, whole.dtype, whole.partitions
        self.n_rows, self.n_columns, self.in_memory = whole.n_rows, whole.n_columns, whole.in_memory
        self.chunk_rows, self.chunk_bytes = whole.chunk_rows, whole.chunk_bytes

    def reader(self, lo: int, hi: int) -> Reader:
        return _Filled(self.whole).reader(lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.whole.chunk_around(row)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.whole.graph_through(_Filled, "gaps", key, lo, hi)

    def close(self) -> None:
        self.whole.close()


class _Filled:
    """Wraps an object that has `reader`, and in turn the reader that it gives."""

    def __init__(self, whole: Any):
        self.whole = whole

    def reader(self, lo: int, hi: int) -> "_Filled":
        return _Filled(self.whole.reader(lo, hi))

    def read(self, lo: int, hi: int) -> np.ndarray:
        rows = self.whole.read(lo, hi)
        return np.where(np.isnan(rows), rows.dtype.type(np.inf), rows)
