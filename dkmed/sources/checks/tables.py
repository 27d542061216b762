"""Slips that only a table can have."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from dkmed.kinds import RowKind
from dkmed.messages import keyword, listed
from dkmed.sources import headings
from dkmed.sources.checks.sample import Sample
from dkmed.sources.headings import says
from dkmed.sources.rows.columns.vectors import as_vectors
from dkmed.sources.rows.keys import as_series, keys_of_table
from dkmed.sources.tables.edges import TOTAL, units_row
from dkmed.sources.tables.table import Table

_NEARLY_EMPTY, _LEAST_ROWS = 0.75, 20


def check_table(sample: Sample) -> Iterator[str]:
    source: Any = sample.source
    if not getattr(source, "features", None):
        return
    if sample.request.kind is RowKind.MIXED:
        yield from _nearly_empty(sample)
        yield from _codes_taken_for_gaps(sample)
        return
    yield from _degrees(sample)
    if sample.request.options.columns is None:
        yield from _vectors(sample)
        yield from _steps_as_rows(sample)


def check_edges(table: Table) -> Iterator[str]:
    """For a column of texts, in which a unit or the word Total is no error."""
    if units := units_row(table):
        yield str(units)
    end = 0
    for count, text in table.last_labels():
        end += count
        if count > 2 and TOTAL.fullmatch(text) and (len(table.columns) > 1 or text[0].isupper()):
            yield f"on {table.place(end - 1)}, {text!r} looks like a row of totals: delete it."


def _vectors(sample: Sample) -> Iterator[str]:
    """An embedding or a fingerprint is meant to stand alone."""
    table, features = sample.table, sample.source.features  # type: ignore[attr-defined]
    lists = {table.columns[c.position].name: c.length for c in features if c.length}
    others, used = [c.name for c in features if not c.length], {c.position for c in features}
    for name, length in lists.items():
        if others and length > len(others) and not sample.request.options.exclude:
            yield (
                f"{listed([*map(repr, others)], 3, ' and ')} count(s) in the distance beside the "
                f"{length:,} values of column {name!r}: to use those alone, pass "
                f"{keyword('columns', [name])}."
            )
    unused = [c for c in table.columns if c.position not in used]
    unused = [c for c in unused if c.name not in (sample.request.options.exclude or ())]
    for column in as_vectors(table, unused, sample.request.kind) if not lists else ():
        yield (
            f"column {column.name!r} holds lists of {column.length:,} numbers, and is left out: "
            f"to use it, pass {keyword('columns', [column.name])}."
        )


def _steps_as_rows(sample: Sample) -> Iterator[str]:
    """Rows of one subject at many times may be meant, but hardly with its ID and the time."""
    ids, times = (
        [n for n in sample.names if says(kind, n)] for kind in (headings.ID, headings.TIME)
    )
    names = as_series(keys_of_table(sample.table)) if ids and times else None
    if names and names[0] in ids and names[1] in times:
        yield (
            f"{sample.table.label} seems to have a line for each step of each series, but each "
            f"line is taken as an item: to cluster the series, pass {keyword('series', names)}."
        )


def _degrees(sample: Sample) -> Iterator[str]:
    names, limits = sample.names, {headings.LATITUDE: 90, headings.LONGITUDE: 360}
    if len(names) != 2 or not sample.unit_power:
        return
    for pattern, most in limits.items():
        at = [j for j, name in enumerate(names) if says(pattern, name)]
        if len(at) != 1 or (abs(sample.values[:, at]) > most).any():
            return
    yield (
        f"{names[0]!r} and {names[1]!r} are taken as points in a plane, though a degree of "
        "longitude shrinks towards the poles: for kilometres on the globe, pass metric='geo'."
    )


def _nearly_empty(sample: Sample) -> Iterator[str]:
    gaps, n = sample.source.gaps, sample.source.n_rows  # type: ignore[attr-defined]
    if gaps is None or n < _LEAST_ROWS:
        return
    if names := [sample.names[j] for j in sample.compared if _NEARLY_EMPTY * n < gaps[j] < n]:
        yield (
            f"over {_NEARLY_EMPTY:.0%} of the cells are empty in {listed([*map(repr, names)], 3)}, "
            f"so the few rows that have them are measured unlike the rest: "
            f"{sample.leave_out(*names)}."
        )


def _codes_taken_for_gaps(sample: Sample) -> Iterator[str]:
    """NA is North America and Namibia, among other codes of two capitals."""
    source: Any = sample.source
    if not sample.table.texts or sample.request.options.missing is not None or not source.schema:
        return
    for j in np.flatnonzero(source.gaps):
        texts, column = source.schema.categories[j], source.features[j]
        if texts and all(re.fullmatch("[A-Z]{2}", text) for text in texts):
            cells = (pc.utf8_trim_whitespace(part) for part in sample.table.column(column.position))
            if any(pc.index(part, "NA").as_py() >= 0 for part in cells):
                yield (
                    f"NA in column {column.name!r} is taken as a missing value: if it is a code "
                    f"like {texts[0]}, pass {keyword('missing', [''])}."
                )
