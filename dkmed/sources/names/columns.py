"""A column with a value for each site or row: in a table of them, or all down a long table."""

from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.base import Names
from dkmed.sources.names.lookup import all_of
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.rows import long, read_rows
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.table import Table
from dkmed.sources.view import dense


def column_of_values(
    name: str, option: str, noun: str, ways: list[Names], table: Any, options: ReadOptions,
    key: str | None,
) -> np.ndarray:  # fmt: skip
    """With a line for each. `ways` are their names, and `key` a long table's column of those."""
    if not isinstance(table, Table) or options.transpose:
        raise InputError(
            f"{option} has {name!r}, which is no file, and the {noun}s have no columns to name",
            f"give a number, or a file with a value for each {noun}",
        )
    table = table.with_index() if key else table
    column = Finder(table)(name, f"give `{option}` a number, a column or a file")
    if not key:
        own = replace(options, columns=(column.name,), exclude=None, weights=None)
        return dense(read_rows(table, Request(own, role=Role.VALUES))).take()
    names = all_of(ways[0])
    known = {normal(text, Ignoring.ACCENTS): j for j, text in enumerate(names)}
    values = np.full((len(names), 1), np.nan)
    for start, (texts,), numbers in long.long_pieces(table, [Finder(table)(key, "")], [column]):
        sites, given = long.numbered(texts, known), numbers[:, 0]
        lines = np.flatnonzero(~np.isnan(given))[::-1]  # so that the first is kept
        new = lines[np.isnan(values[sites[lines], 0])]
        values[sites[new], 0] = given[new]
        if len(clashes := lines[values[sites[lines], 0] != given[lines]]):
            at = clashes[-1]
            raise InputError(
                f"On {table.place(start + at)}, {noun} {names[sites[at]]!r} has {given[at]:.15g} "
                f"in column {column.name!r}, but elsewhere it has {values[sites[at], 0]:.15g}",
                f"give each {noun} one value",
            )
    return values
