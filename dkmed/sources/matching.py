"""A value for each row: matched by name where both have text names, and else by position."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.sources import names
from dkmed.sources.base import Names, Source
from dkmed.sources.memory import MemorySource
from dkmed.sources.opening import open_any
from dkmed.sources.reading import unwrapped, without_flags
from dkmed.sources.request import Request
from dkmed.sources.tables.frames import holds_texts, index_cells
from dkmed.sources.tables.source import open_table
from dkmed.sources.tables.table import Kind, Table

# Names in another order than the rows' are held to be matched, at about 150 bytes each.
MOST_REORDERED = 2_000_000


class _Column(NamedTuple):
    values: Source
    texts: Sequence[Names] = ()
    integers: Sequence[Names] = ()  # an index, which stands for positions
    must_match: bool = False  # its order means nothing


def in_row_order(
    given: Any, ways: Sequence[Names], n_rows: int, request: Request, what: str
) -> Source:
    """Open a column of values for rows that have these names. Its shape is not checked."""
    values, own, integers, must_match = _open(given, request, bool(ways))
    if values.n_columns != 1 or not values.n_rows or not (ways or must_match):
        return values
    if any(names.are_same(mine, way) for mine in (*own, *integers) for way in ways):
        return values
    if not own:
        if integers and n_rows <= MOST_REORDERED and _are_reordered(integers[0], ways[0]):
            request.alert(
                f"The {what} have an index of integers, so they are taken in the order given, "
                "though the rows have those names in another order: to match them by name, make "
                "the index text."
            )
        return values
    shared = next((mine for mine in own for way in ways if _overlap(mine, way)), None)
    if not (shared or must_match or any(w.is_index and not names.are_integers(w) for w in ways)):
        request.alert(f"No row has a name of the {what}, so they are taken in the order given.")
        return values
    if values.n_rows > MOST_REORDERED:
        raise InputError(
            f"The names of the {what} are not those of the rows in their order, and only "
            f"{MOST_REORDERED:,} can be matched: sort both alike, or leave the names out."
        )
    return _matched(values, names.all_of(shared or own[0]), ways, n_rows, what)


def _overlap(mine: Names, way: Names) -> bool:
    first = next(names.keys(mine))[:MOST_REORDERED].to_pylist()
    return bool(names.search(way, first)[1].any())


def _are_reordered(mine: Names, way: Names) -> bool:
    wanted = names.all_of(mine)
    is_default = wanted == [str(row) for row in range(len(wanted))]
    return way.is_index and not is_default and bool((names.search(way, wanted)[1] == 1).all())


def _matched(
    values: Source, wanted: list[str], ways: Sequence[Names], n_rows: int, what: str
) -> Source:
    places = names.locate(ways, wanted, "row", f"The list of {what}")
    taken, counts = np.unique(places, return_counts=True)
    if counts.max() > 1:
        name = wanted[np.argmax(places == taken[counts.argmax()])]
        raise InputError(f"The {what} have the name {name!r} more than once: give it one value.")
    if len(taken) < n_rows:
        row = int(np.count_nonzero(taken == np.arange(len(taken))))
        way = next(way for way in ways if names.search(way, wanted[:1])[1][0])
        raise InputError(
            f"The {what} lack {names.name_at(way, row)!r} (row {row}): give every row a value, "
            "which may be 0."
        )
    return MemorySource(values.reader(0, n_rows).read(0, n_rows)[np.argsort(places)])


def _open(given: Any, request: Request, rows_have_names: bool) -> _Column:
    given, quiet = unwrapped(given, replace(request, notify=None, allow_flat=True))
    if isinstance(given, Mapping) and given:
        if all(isinstance(key, Integral) for key in given) and {*given} == {*range(len(given))}:
            return _Column(open_any([given[row] for row in range(len(given))], quiet))
        keys = names.listed_names([str(key) for key in given])
        return _Column(open_any(list(given.values()), quiet), [keys], must_match=True)
    identifiers: list[Names] = []

    def open_second_column(table: Table) -> Source | None:
        kinds = [column.kind for column in table.columns]
        has_ids = kinds == [Kind.NUMBER, Kind.NUMBER] and rows_have_names
        if quiet.table.columns or not (has_ids or kinds == [Kind.TEXT, Kind.NUMBER]):
            return None
        if has_ids:
            identifiers.append(Names(partial(table.column, 0)))
        options = replace(quiet.table, columns=(table.columns[1].name,))
        return open_table(table, replace(quiet, table=options))

    with without_flags(request):
        values = open_any(given, replace(quiet, opener=open_second_column))
    if identifiers or not rows_have_names:
        return _Column(values, identifiers, must_match=bool(identifiers))
    own = values.row_names()
    if hasattr(given, "iloc") and not hasattr(given, "dask"):
        index = [Names(lambda: iter([index_cells(given.index)]))]
        if own or holds_texts(given.index):
            return _Column(values, own or index)
        return _Column(values, integers=index if len(given) <= MOST_REORDERED else [])
    integers = [mine for mine in own if mine.is_index and names.are_integers(mine)]
    return _Column(values, [mine for mine in own if mine not in integers], integers)
