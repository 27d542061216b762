"""Warn of a table's columns that spoil a clustering: an ID, or a few that outweigh the rest.

They are judged on rows at even steps, which a fit gathers anyway.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from dkmed.messages import listed, warn
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.sources.spelling import words

_LEAST_ROWS = 20  # in fewer, values are distinct and spreads unequal by chance
_DISTINCT = 0.9  # of an ID's values: a few rows may have been entered twice
_MOST_STEP = 2  # between the IDs of a counter, on average: half of its rows may have been deleted
_YEARS = (1500, 2200)  # a counter within these is taken for years
_MOST_NAMED = 3  # more large columns than this are a table's own scale
_DECIDES = 10  # times the others' spread, which is 99% of the variance
_STANDS_OUT = 4  # times that spread for each of them, so that a gradual decline does not count
_MOST_CUTS, _VALUES_PER_CUT = 15, 3  # groups along one column are few, and have several values
_CLEAR_GAP = 4  # times the spread within groups: chance seldom leaves a gap so wide

_ID_NAME = re.compile(r"(.* )?(id|uid|uuid|guid|identifier|rowid|userid)( \d+)?|id .*")
# These may also name a count, so they tell only where values are distinct. Pandas writes the last.
_INDEX_NAME = re.compile(
    r"(.* )?(pk|idx|key|sku|serial|no|nr|number)|row( num| index)?|"
    r"index( level \d+)?|level 0|unnamed \d+( \d+)?|"
)
# What is measured at even steps looks like a counter.
_STEPPED_NAME = re.compile(
    r"\b([txyz]|time|timestamp|date|(year|month|week|day|hour|minute|second|step|count)s?|yr|sec|"
    r"ms|age|rank|depth|height|length|distance|position|wavelength|frequency|temperature|size)\b"
)
_DEGREES_NAME = re.compile(r"\b(lat|latitude|lon|lng|long|longitude)\b")


def has_columns_to_check(dataset: Dataset) -> bool:
    source, metric = dataset.given, dataset.metric
    if source.schema is None or len(metric.display().compared_columns) < 2:
        return False
    return hasattr(source, "table") and source.table.named  # type: ignore[attr-defined]


def warn_of_columns(dataset: Dataset, rows: Any) -> None:
    """`rows` are in their own order, and as the source gives them."""
    if not has_columns_to_check(dataset) or len(rows) < 3:
        return
    schema, metric = dataset.given.schema, dataset.metric
    assert schema is not None
    values, compared = np.asarray(rows, np.float64), np.array(metric.display().compared_columns)
    ids = _ids(dataset, values, compared)
    if names := [schema.names[j] for j in ids]:
        looks = "looks like an ID, which says" if len(ids) == 1 else "look like IDs, which say"
        warn(
            f"{_subject(names)} {looks} nothing of how alike two rows are: "
            f"{_how_to_leave_out(dataset, names[:_MOST_NAMED])}."
        )
    others = np.setdiff1d(compared, ids)
    if (
        (power := metric.display().unit_power)
        and not metric.learns_columns
        and len(values) >= _LEAST_ROWS
    ):
        large, times = _deciding(values[:, others], power)
        names = [schema.names[j] for j in others[large]]
        if names and not _are_degrees([schema.names[j] for j in others]):
            varies, decides = (
                ("varies", "it decides") if len(names) == 1 else ("vary", "they decide")
            )
            but = " apart from IDs" * bool(ids)
            warn(
                f"{_subject(names)} {varies} about {float(f'{times:.2g}'):,.15g} times as much as "
                f"all the others together{but}, so {decides} the clusters almost alone: pass "
                "standardize=True to give each column the same say, or "
                f"{_how_to_leave_out(dataset, names)}."
            )


def _ids(dataset: Dataset, values: np.ndarray, compared: np.ndarray) -> list[int]:
    from dkmed.sources.tables.table import Kind

    source: Any = dataset.given
    values = values[:, compared]
    is_whole = ~(np.rint(values) != values).any(axis=0, where=np.isfinite(values))
    whole, found = compared[is_whole], []
    columns = values.T[is_whole]
    counts = 1 + (np.diff(np.sort(columns)) > 0).sum(axis=1)  # NaN sorts last, and adds none
    for j, column, count in zip(whole.tolist(), columns, counts.tolist(), strict=True):
        name, is_distinct = source.schema.names[j], count >= _DISTINCT * len(column)
        if not (is_distinct or "id" in name.lower()) or source.features[j].kind is Kind.DATE:
            continue
        spaced = " ".join(words(name))
        says_id = bool(_ID_NAME.fullmatch(spaced))
        is_named = says_id or bool(_INDEX_NAME.fullmatch(spaced))
        if (texts := source.schema.categories[j]) is not None:
            is_telling = is_named or len(column) >= _LEAST_ROWS
            is_distinct = len(texts) >= _DISTINCT * source.n_rows
            is_id = is_telling and is_distinct and j not in source.schema.ordered
        elif is_distinct:
            is_id = is_named or _is_counter(column, spaced, source.n_rows)
        else:  # an ID that recurs is a fair category, but no quantity
            is_id = says_id and count > _LEAST_ROWS and bool(dataset.metric.display().unit_power)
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
    return all(_DEGREES_NAME.search(" ".join(words(name))) for name in names)


def _subject(names: Sequence[str]) -> str:
    return f"column{'s' * (len(names) > 1)} {listed([*map(repr, names)], _MOST_NAMED, ' and ')}"


def _how_to_leave_out(dataset: Dataset, names: list[str]) -> str:
    source: Any = dataset.given
    if source.table.is_file or dataset.reading.picks_columns:
        return dataset.reading.without(*names)
    return f"drop {'it' if len(names) == 1 else 'them'} from the frame"
