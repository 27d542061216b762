"""A table as a source of texts or of series, with its own cells still at hand."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.batches import Ragged
from dkmed.errors import InputError, keyword
from dkmed.sources.base import Schema, Source
from dkmed.sources.ragged import RaggedSource, StoredRagged
from dkmed.sources.request import Request
from dkmed.sources.series import PaddedSeries, series_type, without_padding
from dkmed.sources.tables.delimited import DelimitedTable
from dkmed.sources.tables.picking import Finder, listed
from dkmed.sources.tables.source import TableSource, open_table
from dkmed.sources.tables.table import Column, Kind, Table, distinct_names, is_text
from dkmed.sources.texts import TextSource


class RaggedTable(TableSource):
    def __init__(
        self, table: Table, rows: RaggedSource, weights: Source | None, schema: Schema | None
    ):
        super().__init__(table, rows, weights, schema)
        self.channels, self.sampled_lengths = rows.channels, rows.sampled_lengths

    @property
    def n_features(self) -> None:
        return None

    @property
    def row_bytes(self) -> int:
        return self.numbers.row_bytes


class _TextTable(RaggedTable):
    def __init__(self, table: Table, texts: TextSource, column: Column, request: Request):
        super().__init__(table, texts, _weights(table, request), _schema(table, column))
        self.texts, self.column = texts, column

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]]:
        """The table would show 7.0 as a number, and NA as missing."""
        name = distinct_names([c.name for c in self.table.columns])[self.column.position]
        return self.table.records(positions) | {name: list(map(self.texts.text, positions))}


def lone_column(cells: pa.Array | pa.ChunkedArray) -> pa.Table:
    return pa.table([cells], names=["0"])


def open_text_column(table: Table, request: Request, in_memory: bool = True) -> Source:
    is_delimited = isinstance(table, DelimitedTable)  # whose every cell is text
    columns = _offered(table, request)
    if len(columns) > 1 and request.table.columns is None:
        columns = [column for column in columns if column.kind is Kind.TEXT] or columns
    column = _only(columns, table, request, "texts")

    def texts(cells: pa.ChunkedArray) -> list[Any]:
        if is_delimited:  # where an empty cell is the only way to leave a text out
            return [text or None for text in cells.to_pylist()]
        kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        if not (is_text(kind) or cells.null_count == len(cells)):
            raise InputError(
                f"Column {column.name!r} of {table.label} holds {kind}, not texts: convert it, or "
                f"name another in {keyword('columns')}."
            )
        return cells.to_pylist()

    pieces = map(texts, _read_through(table, column, request))
    source = TextSource(pieces, in_memory and not table.is_file, request.table.scratch)
    return _TextTable(table, source, column, request)


def open_series_table(table: Table, request: Request) -> Source:
    return _open_list_column(table, request) or _open_wide(table, request)


def _open_wide(table: Table, request: Request) -> Source:
    """A column for each step."""
    options, numeric = request.table, [c for c in table.columns if c.kind is Kind.NUMBER]
    added = table.label_columns()
    if table.is_file and added and options.columns is None and request.like is None:
        names = (c.name for c in numeric if c.position not in added and c.name != options.weights)
        options = replace(options, columns=tuple(names))
    steps = open_table(table, replace(request, table=options, opener=None))
    series, schema = PaddedSeries(steps, (steps.n_columns,), None), steps.schema
    if request.like is None:
        if steps.n_columns >= len(numeric):
            schema = None  # no column was set aside, so new series may have more steps, or fewer
    elif options.columns is None and steps.n_columns < len(numeric):
        others = [column.name for column in numeric if column.name not in request.like.names]
        request.tell(f"Using the steps that the fit used. Left out: {listed(others)}.")
    return RaggedTable(table, series, steps.weights, schema)


def _open_list_column(table: Table, request: Request) -> Source | None:
    """None if no column holds lists of numbers, so that a series must run across the columns."""
    nested = [c for c in _offered(table, request) if c.length or c.kind is Kind.OTHER]
    load = next(table.pieces([c.position for c in nested]), None) if nested else None
    types = dict(zip(nested, load().schema.types, strict=True)) if load else {}
    lists = [c for c, kind in types.items() if _holds_numbers(kind) and c.item is None]
    if not lists:
        return None
    named = request.table.columns is not None
    column = _only(_offered(table, request) if named else lists, table, request, "series")
    dtype = series_type(np.dtype(types[column].value_type.to_pandas_dtype()))

    def series(cells: pa.ChunkedArray) -> Ragged:
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        values = pc.list_flatten(cells).to_numpy().astype(dtype, copy=False)
        return without_padding(Ragged.of(lengths, values[:, None]))

    batches = map(series, _read_through(table, column, request))
    rows = StoredRagged(batches, np.empty((0, 1), dtype), not table.is_file, request.table.scratch)
    return RaggedTable(table, rows, _weights(table, request), _schema(table, column))


def _holds_numbers(kind: pa.DataType) -> bool:
    types = pa.types
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    return is_list and (types.is_floating(kind.value_type) or types.is_integer(kind.value_type))


def _offered(table: Table, request: Request) -> list[Column]:
    """The columns that were named, or else those of the fit, or else all but the weights."""
    options, find = request.table, Finder(table)
    if options.columns is not None:
        return find.kept(find.named_by("columns", options.columns), options)
    columns = find.kept(table.columns, options)
    if request.like and (same := [c for c in columns if c.name in request.like.names]):
        return same
    weights = find.named_by("weights", [] if options.weights is None else [options.weights])
    return [column for column in columns if column not in weights]


def _only(columns: list[Column], table: Table, request: Request, what: str) -> Column:
    if len(columns) != 1:
        names = listed([column.name for column in columns or table.columns])
        raise InputError(
            f"The {what} must be one column of {table.label}: pass one of {names}, or name it "
            f"alone in {keyword('columns')}."
        )
    if table.named and request.table.columns is None:
        request.tell(f"Using the {what} in column {columns[0].name!r}.")
    return columns[0]


def _read_through(table: Table, column: Column, request: Request) -> Iterator[pa.ChunkedArray]:
    lengths = []
    for load in table.pieces([column.position]):
        cells = load()[0]
        lengths.append(len(cells))
        yield cells
    table.lengths = lengths
    if skipped := table.rows_skipped():
        request.tell(
            f"Skipped {skipped:,} empty row(s) of {table.label}; positions leave them out."
        )


def _weights(table: Table, request: Request) -> Source | None:
    if request.table.weights is None:
        return None
    options = replace(request.table, columns=(request.table.weights,), exclude=None, weights=None)
    return open_table(table, Request(options))


def _schema(table: Table, column: Column) -> Schema | None:
    return Schema((column.name,), (None,)) if table.named and column.name != "0" else None
