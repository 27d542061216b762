"""A column that gives each site a value: in a table of sites, or repeated down a long table."""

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


def site_column(
    name: str, option: str, ways: list[Names], table: Any, options: ReadOptions
) -> np.ndarray:
    """With a line for each site. `ways` are the sites' names."""
    if not isinstance(table, Table) or options.transpose:
        raise InputError(
            f"{option} has {name!r}, which is no file, and the sites have no columns to name",
            "give a number, or a file with a value for each site",
        )
    keys = options.pairs[1:2] if options.pairs else options.series
    table = table.with_index() if keys else table
    column = Finder(table)(name, f"give `{option}` a number, a column or a file")
    if not keys:
        own = replace(options, columns=(column.name,), exclude=None, weights=None)
        return dense(read_rows(table, Request(own, role=Role.VALUES))).take()
    names = all_of(ways[0])
    known = {normal(text, Ignoring.ACCENTS): j for j, text in enumerate(names)}
    values, key = np.full((len(names), 1), np.nan), Finder(table)(keys[0], "")
    for start, (texts,), numbers in long.long_pieces(table, [key], [column]):
        sites, given = long.numbered(texts, known), numbers[:, 0]
        lines = np.flatnonzero(~np.isnan(given))[::-1]  # so that the first is kept
        new = lines[np.isnan(values[sites[lines], 0])]
        values[sites[new], 0] = given[new]
        if len(clashes := lines[values[sites[lines], 0] != given[lines]]):
            at = clashes[-1]
            raise InputError(
                f"On {table.place(start + at)}, site {names[sites[at]]!r} has {given[at]:.15g} in "
                f"column {column.name!r}, but elsewhere it has {values[sites[at], 0]:.15g}",
                "give each site one value",
            )
    return values
