"""Columns that spoil a clustering: an ID, or a few that outweigh the rest."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dkmed.messages import listed
from dkmed.sources import headings
from dkmed.sources.checks.sample import Sample
from dkmed.sources.headings import says
from dkmed.sources.spelling import words

_LEAST_ROWS = 20  # in fewer, values are distinct and spreads unequal by chance
_DISTINCT = 0.9  # of an ID's values: a few rows may have been entered twice
_RECURRING = 1 / 3  # of the rows, the least that an ID which recurs tells apart
_MOST_STEP = 2  # between the IDs of a counter, on average: half of its rows may have been deleted
_YEARS = (1500, 2200)  # a counter within these is taken for years
_MOST_NAMED = 3  # more large columns than this are a table's own scale
_DECIDES = 10  # times the others' spread, which is 99% of the variance
_STANDS_OUT = 4  # times that spread for each of them, so that a gradual decline does not count
_MOST_CUTS, _VALUES_PER_CUT = 15, 3  # groups along one column are few, and have several values
_CLEAR_GAP = 4  # times the spread within groups: chance seldom leaves a gap so wide

# What is measured at even steps looks like a counter.
_STEPPED_NAME = re.compile(
    r"\b([txyz]|time|timestamp|date|(year|month|week|day|hour|minute|second|step|count)s?|yr|sec|"
    r"ms|age|rank|depth|height|length|distance|position|wavelength|frequency|temperature|size)\b"
)


def check_columns(sample: Sample) -> Iterator[str]:
    if len(sample.compared) < 2 or sample.source.n_rows < 3 or sample.source.is_boolean:
        return
    if not sample.is_worth_reading or sample.source.is_sparse:
        return
    is_named, compared = sample.table and sample.table.named, np.array(sample.compared)
    ids = _ids(sample, compared) if is_named else _counters(sample)
    if names := [sample.names[j] for j in ids]:
        looks = "looks like an ID, which says" if len(ids) == 1 else "look like IDs, which say"
        yield (
            f"{_subject(names)} {looks} nothing of how alike two rows are: "
            f"{sample.leave_out(*names[:_MOST_NAMED])}."
        )
    if not (is_named and sample.unit_power) or sample.is_scaled:
        return
    others = np.setdiff1d(compared, ids)
    values = sample.values[~np.isnan(sample.values).any(axis=1)][:, others]
    if len(values) < _LEAST_ROWS:
        return
    large, times = _deciding(values, sample.unit_power)
    names = [sample.names[j] for j in others[large]]
    if names and not _are_degrees([sample.names[j] for j in others]):
        varies, decides = ("varies", "it decides") if len(names) == 1 else ("vary", "they decide")
        yield (
            f"{_subject(names)} {varies} about {float(f'{times:.2g}'):,.15g} times as much as all "
            f"the others together{' apart from IDs' * bool(ids)}, so {decides} the clusters almost "
            f"alone: pass standardize=True to give each column the same say, or "
            f"{sample.leave_out(*names)}."
        )


def _counters(sample: Sample) -> list[int]:
    """With no names, only a first or last column that counts the rows, while no other one does."""
    if len(rows := sample.rows) < _LEAST_ROWS or rows.shape[1] < 3:
        return []
    ends = np.array(rows[:, [0, 1, -2, -1]], np.float64)
    counts = ((np.diff(ends, axis=0) == 1).mean(axis=0) > _DISTINCT) & (ends[0] % 1 == 0)
    is_year = (_YEARS[0] <= ends.min(axis=0)) & (ends.max(axis=0) <= _YEARS[1])
    if np.count_nonzero(counts) != 1 or (counts & is_year).any():
        return []
    return [j for j, is_id in ((0, counts[0]), (rows.shape[1] - 1, counts[-1])) if is_id]


def _ids(sample: Sample, compared: np.ndarray) -> list[int]:
    source: Any = sample.source
    if source.schema is None or not getattr(source, "features", None):
        return []
    values = sample.values[:, compared]
    is_whole = ~(np.rint(values) != values).any(axis=0, where=np.isfinite(values))
    is_whole &= [not source.features[j].length for j in compared]
    whole, found = compared[is_whole], []
    columns = values.T[is_whole]
    counts = 1 + (np.diff(np.sort(columns)) > 0).sum(axis=1)  # NaN sorts last, and adds none
    for j, column, count in zip(whole.tolist(), columns, counts.tolist(), strict=True):
        if (
            count < min(_DISTINCT * len(column), _LEAST_ROWS)
            or source.features[j].kind.name == "DATE"
        ):
            continue
        spaced, is_distinct = " ".join(words(sample.names[j])), count >= _DISTINCT * len(column)
        says_id = bool(headings.ID.fullmatch(spaced))
        is_named = says_id or bool(headings.INDEX.fullmatch(spaced))
        if (texts := source.schema.categories[j]) is not None:
            is_telling = is_named or len(column) >= _LEAST_ROWS
            least = (_RECURRING if says_id and count > _LEAST_ROWS else _DISTINCT) * source.n_rows
            is_id = is_telling and len(texts) >= least and j not in source.schema.ordered
        elif is_distinct:
            is_id = is_named or _is_counter(column, spaced, sample.runs[-1][1])
        elif says_id and sample.unit_power:  # one that recurs is a fair category, but no quantity
            is_id = count > _LEAST_ROWS
        else:  # it starts anew in each group
            is_dense = np.nanmax(column) - np.nanmin(column) < _MOST_STEP * count
            is_id = is_named and is_dense and count > max(_RECURRING * source.n_rows, _LEAST_ROWS)
        if is_id:
            found.append(j)
    return found


def _is_counter(column: np.ndarray, spaced: str, n_rows: int) -> bool:
    """Whether distinct whole numbers are an ID even though their name does not say so."""
    least, greatest = column.min(), column.max()
    if len(column) < _LEAST_ROWS or _STEPPED_NAME.search(spaced):
        return False
    if _YEARS[0] <= least <= greatest <= _YEARS[1] or least < 0:
        return False
    # A sample of any wide column is distinct, so there the order must show it.
    is_sure = len(column) == n_rows or (np.diff(column) > 0).all()
    return bool(is_sure and greatest - least < _MOST_STEP * n_rows)


def _deciding(values: np.ndarray, power: int) -> tuple[np.ndarray, float]:
    """The few columns that outweigh the rest, if there are any, and by what factor."""
    values = values / (abs(values).max(initial=0) or 1)  # so that nothing overflows
    spreads = _spread(values) * (np.ptp(values, axis=0) > 0)
    order = np.argsort(-spreads, kind="stable")
    for count in range(1, min(_MOST_NAMED + 1, len(order))):
        large, rest = order[:count], np.linalg.norm(spreads[order[count:]], power)
        together = np.linalg.norm(spreads[large], power)
        if not 0 < _DECIDES * rest <= together:
            continue
        if all(_spread_within_groups(values[:, j]) >= _STANDS_OUT * rest for j in large):
            return large, float(together / rest)
    return order[:0], 1.0


def _spread_within_groups(column: np.ndarray) -> float:
    """Groups that lie far apart along a column give it a large spread, with no fault of scale."""
    column = np.sort(column)
    gaps = np.diff(column)
    most = min(_MOST_CUTS, int(np.count_nonzero(gaps)) // _VALUES_PER_CUT)
    widest = np.argsort(-gaps, kind="stable")
    for cuts in range(most, 0, -1):
        groups = np.split(column, np.sort(widest[:cuts]) + 1)
        spread = sum(_spread(group) * len(group) for group in groups) / len(column)
        if gaps[widest[cuts - 1]] >= _CLEAR_GAP * spread:
            return float(spread)
    return float(_spread(column))


def _spread(values: np.ndarray) -> np.ndarray:
    """Down each column. One far row adds much less to this than to the variance."""
    return abs(values - values.mean(axis=0)).mean(axis=0)


def _are_degrees(names: list[str]) -> bool:
    """A long, thin country is not badly scaled."""
    return all(says(headings.LATITUDE, name) or says(headings.LONGITUDE, name) for name in names)


def _subject(names: Sequence[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listed([*map(repr, names)], _MOST_NAMED, ' and ')}"
