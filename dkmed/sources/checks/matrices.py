"""Matrices of costs and of distances that are not what they are taken for."""

from collections.abc import Iterator

import numpy as np

from dkmed.messages import keyword
from dkmed.sources import headings
from dkmed.sources.base import Source
from dkmed.sources.checks.sample import Sample
from dkmed.sources.headings import says
from dkmed.sources.rows.keys import (
    MOST_LONG_COLUMNS,
    as_distances,
    as_pairs,
    keys_of_rows,
    keys_of_table,
)
from dkmed.sources.rows.matrices.halves import FlatList, fill_from_list

_MOST_ITEMS, _LEAST_ITEMS = 96, 5  # whose triangles are compared
_LEAST_ALIKE = 12  # items, from which the likeness of close ones tells too
_BROKEN = 1 + 1e-6
_CLEARLY = 0.85  # times the other order's figure


def check_costs(sample: Sample) -> Iterator[str]:
    options, source, table = sample.request.options, sample.source, sample.table
    if options.pairs or options.transpose or options.columns:
        return
    if table and (names := as_pairs(keys_of_table(table))):
        yield _long(table.label, "client and site", names, " of client, site and cost")
    elif table and source.schema:
        yield from _odd_sites(sample, source.schema.names)
    is_narrow = not (table or source.is_sparse) and source.n_columns <= MOST_LONG_COLUMNS
    if is_narrow and sample.is_worth_reading and as_pairs(keys_of_rows(sample.rows)):
        yield (
            "the array seems to have a row for each client and site, but each column is taken as "
            f"a site: make it a frame, and name its columns in {keyword('pairs')}."
        )


def _long(label: str, what: str, names: list[str], roles: str = "") -> str:
    return (
        f"{label} seems to have a line for each {what}, but is taken as a matrix: name its "
        f"columns{roles}, as in {keyword('pairs', names)}."
    )


def _odd_sites(sample: Sample, names: tuple[str, ...]) -> Iterator[str]:
    demands = [name for name in names if says(headings.DEMAND, name)]
    patterns = (headings.ID, headings.LATITUDE, headings.LONGITUDE, headings.DATE)
    others = [name for name in names if any(says(pattern, name) for pattern in patterns)]
    others = [name for name in others if len(name.split()) == 1]  # and not Long Beach
    if 2 * len(demands + others) >= len(names) + 1:  # or else sites are named so
        return
    for name in demands[:1] if sample.source.weights is None else ():
        yield (
            f"column {name!r} is taken as a site: if it holds each client's demand, pass "
            f"{keyword('weights', name)}."
        )
    for name in others:
        yield f"column {name!r} is taken as a site: if it is none, {sample.leave_out(name)}."


def check_distances(sample: Sample) -> Iterator[str]:
    source, table = sample.source, sample.table
    if not isinstance(source, FlatList):
        return
    if (
        table
        and not sample.request.options.columns
        and (names := as_distances(keys_of_table(table)))
    ):
        yield _long(table.label, "pair of items", names)
    elif "triangle" not in sample.request.params and _is_lower(source.half, source.n_rows):
        yield (
            "the distances make more sense in the order (1,0), (2,0), (2,1), as RDKit lists them, "
            "than in SciPy's, in which they are taken: for that order pass "
            "metric_params={'triangle': 'lower'}, and for this, "
            "metric_params={'triangle': 'upper'}."
        )


def _is_lower(half: Source, n: int) -> bool:
    """The first items lie at the start of the one order, and the last at the end of the other."""
    if n < _LEAST_ITEMS:
        return False
    size, total = min(n, _MOST_ITEMS), n * (n - 1) // 2
    upper, lower = np.zeros((2, size, size))
    fill_from_list(half, upper, start=total - size * (size - 1) // 2)
    fill_from_list(half, lower, is_lower=True)
    if not all(((m >= 0) & (m < 1e150)).all() for m in (upper, lower)):
        return False
    if _broken_triangles(upper) > size / 2 and not _broken_triangles(lower):
        return True
    return size >= _LEAST_ALIKE and _unlikeness(lower) < _CLEARLY * min(_unlikeness(upper), 1)


def _broken_triangles(distances: np.ndarray) -> int:
    detours = (row[:, None] + row for row in distances)
    return sum(int(np.count_nonzero(distances > _BROKEN * detour)) for detour in detours) // 2


def _unlikeness(distances: np.ndarray) -> float:
    """Of the closest pairs' distances to all others, as a share of that of any pair."""
    n, gaps = len(distances), np.empty_like(distances)
    for i, row in enumerate(distances):
        gaps[i] = abs(distances - row).sum(axis=1) - 2 * row  # less the pair's own two
    pairs = np.triu_indices(n, 1)
    closest = np.argsort(distances[pairs], kind="stable")[: 2 * n]
    return float(gaps[pairs][closest].mean() / (gaps[pairs].mean() or 1))
