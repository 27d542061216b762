"""A value for each row: matched by name where both have text names, and else by position."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import alert
from dkmed.sources.arrays.memory import Items, MemorySource
from dkmed.sources.base import Names, Source
from dkmed.sources.names import lookup
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.reading import side_input, unwrapped
from dkmed.sources.rows import container_for, read_rows
from dkmed.sources.rows.numbers import read_numbers
from dkmed.sources.tables.table import Kind, Table
from dkmed.sources.view import dense

# Names in another order than the rows' are held to be matched, at about 150 bytes each.
MOST_REORDERED = 2_000_000


class _Column(NamedTuple):
    values: Source
    texts: Sequence[Names] = ()
    integers: Sequence[Names] = ()  # an index, which stands for positions
    must_match: bool = False  # its order means nothing


def in_row_order(
    given: Any, ways: Sequence[Names], n_rows: int, options: ReadOptions, what: str,
    spare: str = "", noun: str = "row",
) -> Source:  # fmt: skip
    """Open a column of values for rows that have these names. Its shape is not checked.

    `spare` is the remedy for a name that no row has.
    """
    values, own, integers, must_match = _open(given, options, bool(ways))
    if values.n_columns != 1 or not values.n_rows or not (ways or must_match):
        return values
    if any(lookup.are_same(mine, way) for mine in (*own, *integers) for way in ways):
        return values
    if not own:
        if integers and n_rows <= MOST_REORDERED and _are_reordered(integers[0], ways[0]):
            alert(
                f"The {what} have an index of integers, so they are taken in the order given, "
                f"though the {noun}s have those names in another order: to match them by name, "
                "make the index text."
            )
        return values
    shared = next((mine for mine in own for way in ways if _overlap(mine, way)), None)
    if not (shared or must_match or any(w.is_index and not lookup.are_integers(w) for w in ways)):
        alert(f"No {noun} has a name of the {what}, so they are taken in the order given.")
        return values
    if values.n_rows > MOST_REORDERED:
        raise InputError(
            f"The names of the {what} are not those of the {noun}s in their order, and only "
            f"{MOST_REORDERED:,} can be matched",
            "sort both alike, or leave the names out",
        )
    return _matched(values, lookup.all_of(shared or own[0]), ways, n_rows, what, spare, noun)


def _overlap(mine: Names, way: Names) -> bool:
    first = next(lookup.keys(mine))[:MOST_REORDERED].to_pylist()
    return bool(lookup.search(way, first)[1].any())


def _are_reordered(mine: Names, way: Names) -> bool:
    wanted = lookup.all_of(mine)
    is_default = wanted == [str(row) for row in range(len(wanted))]
    return way.is_index and not is_default and bool((lookup.search(way, wanted)[1] == 1).all())


def _matched(
    values: Source, wanted: list[str], ways: Sequence[Names], n_rows: int, what: str, spare: str,
    noun: str,
) -> Source:  # fmt: skip
    places = lookup.locate(ways, wanted, noun, f"The list of {what}", spare)
    taken, counts = np.unique(places, return_counts=True)
    if counts.max() > 1:
        name = wanted[np.argmax(places == taken[counts.argmax()])]
        raise InputError(f"The {what} have the name {name!r} more than once", "give it one value")
    if len(taken) < n_rows:
        row = int(np.count_nonzero(taken == np.arange(len(taken))))
        way = next(way for way in ways if lookup.search(way, wanted[:1])[1][0])
        raise InputError(
            f"The {what} lack {way.at([row])[0]!r} ({noun} {row})",
            f"give every {noun} a value, which may be 0",
        )
    return MemorySource(values.take()[np.argsort(places)])


def _open(given: Any, options: ReadOptions, rows_have_names: bool) -> _Column:
    given, options = unwrapped(given, options)
    request = Request(options, role=Role.VALUES)
    if isinstance(given, Mapping) and given:
        if all(isinstance(key, Integral) for key in given) and {*given} == {*range(len(given))}:
            return _Column(read_numbers(Items([given[row] for row in range(len(given))]), request))
        keys = lookup.listed_names([str(key) for key in given])
        return _Column(read_numbers(Items([*given.values()]), request), [keys], must_match=True)
    with side_input():
        table: Any = container_for(given, request)
        kinds = [c.kind for c in table.columns] if isinstance(table, Table) else []
        has_ids = kinds == [Kind.NUMBER, Kind.NUMBER] and rows_have_names and not options.columns
        if has_ids or (kinds == [Kind.TEXT, Kind.NUMBER] and not options.columns):
            request = request.stating(columns=(table.columns[1].name,))
        values = dense(read_rows(table, request))
    if has_ids:
        return _Column(values, [Names(partial(table.column, 0))], must_match=True)
    own = values.row_names() if rows_have_names else []
    if values.names or not rows_have_names:
        is_small = values.names and values.n_rows <= MOST_REORDERED
        return _Column(values, own, [values.names] if is_small and not own else [])  # type: ignore[list-item]
    integers = [mine for mine in own if mine.is_index and lookup.are_integers(mine)]
    return _Column(values, [mine for mine in own if mine not in integers], integers)
