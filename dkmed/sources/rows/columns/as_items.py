"""Which columns of a table are items, if it is to be transposed."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword, listed, tell
from dkmed.sources import headings
from dkmed.sources.base import Names, Source
from dkmed.sources.names.lookup import as_texts, listed_names
from dkmed.sources.options import Request, Role
from dkmed.sources.rows.columns.coding import Encoder
from dkmed.sources.rows.columns.encoded import TableSource, table_rows
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.rows.long import as_time
from dkmed.sources.tables.edges import TOTAL
from dkmed.sources.tables.notation import looks_numeric
from dkmed.sources.tables.table import BadCell, Column, Kind, Table

_SAMPLED = 100


def columns_as_items(table: Table, request: Request) -> tuple[Source, Names | None]:
    """They are still columns."""
    options = request.stating(columns=request.options.columns or _items(table, request)).options
    given = table_rows(table, Request(options, RowKind.NUMBERS, Role.VALUES))
    names = [column.name for column in given.features]
    if not request.options.columns and (total := next(filter(TOTAL.fullmatch, names), None)):
        alert(
            f"Column {total!r} looks like totals, but is an item: {request.options.without(total)}."
        )
    if request.kind is RowKind.SERIES:
        _check_order(table)
    if table.has_lines and not (
        request.omits or request.kind in (RowKind.MIXED, RowKind.DISTANCES)
    ):
        _refuse_gaps(given, may_end_early=request.kind is RowKind.SERIES)
    return given, listed_names(names) if table.named else None


def _items(table: Table, request: Request) -> tuple[str, ...]:
    """The columns of numbers, but for those at either end that count the steps."""
    columns = Finder(table).kept(table.columns, request.options)
    numeric = [c for c in columns if c.kind is Kind.NUMBER or _is_mostly_numbers(table, c)]
    counters: list[Column] = []
    for end in (numeric, numeric[:0:-1]):
        named = list(takewhile(_may_count, end))
        if named and (_direction(table, named) or (end is numeric and _is_time(named[0]))):
            counters += named
    if not (used := [column for column in numeric if column not in counters]):
        raise InputError(f"No column of {table.label} holds numbers", "check the file")
    if others := [column.name for column in columns if column.name and column not in used]:
        tell(f"Left out of the items: {listed(others)}.")
    return tuple(column.name for column in used)


def _is_time(column: Column) -> bool:
    is_named = headings.says(headings.TIME, column.name)
    return column.kind is Kind.DATE or (is_named and not column.listed)


def _may_count(column: Column) -> bool:
    is_named = any(headings.says(kind, column.name) for kind in (headings.INDEX, headings.ID))
    return (is_named and not column.listed) or _is_time(column)


def _is_mostly_numbers(table: Table, column: Column) -> bool:
    """In a frame, one stray word makes a column text. Reading it then names that word."""
    if table.is_file or column.kind is not Kind.TEXT or not column.position:
        return False
    texts = as_texts(next(table.column(column.position))[:_SAMPLED]).to_pylist()
    return 2 * sum(map(looks_numeric, texts)) > len(texts)


def _direction(table: Table, columns: list[Column]) -> int | None:
    """1 if the first lines rise by these columns, -1 if they fall, else 0. None if unreadable."""
    load = next(table.pieces([column.position for column in columns]), None)
    times = [replace(as_time(table, column), kind=Kind.DATE) for column in columns]
    try:
        values = Encoder.of(table, times).encode(load().columns).rows if load else np.empty((0, 1))
    except BadCell:
        return None
    order = np.lexsort(values.T[::-1])
    return 1 if (np.diff(order) == 1).all() else -int((np.diff(order) == -1).all())


def _check_order(table: Table) -> None:
    table = table.with_index()
    dates = [column for column in table.columns if column.kind is Kind.DATE][:1]
    times = dates or list(takewhile(_is_time, table.columns))
    if times and _direction(table, times) == 0:
        alert(
            f"The lines of {table.label} are not in the order of {times[0].name!r}, and "
            f"{keyword('transpose')} takes them as they come: sort them."
        )


def _refuse_gaps(given: TableSource, may_end_early: bool) -> None:
    """Once it is turned, an error could not give the line."""
    first = np.full(given.n_columns, given.n_rows)  # each column's first gap
    for lo, rows in given.pieces() if given.gaps is not None and given.gaps.any() else ():
        gaps = np.isnan(rows)
        first = np.minimum(first, np.where(gaps.any(axis=0), lo + gaps.argmax(axis=0), first))
    is_padding = may_end_early & (first + given.gaps == given.n_rows)
    if (bad := np.flatnonzero((first < given.n_rows) & ~is_padding)).size:
        raise InputError(
            f"On {given.table.place(int(first[bad[0]]))}, column {given.features[bad[0]].name!r} "
            "has a missing value",
            "fill it, or fit with nan_policy='omit'",
        )
