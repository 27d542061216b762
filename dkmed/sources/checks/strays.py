"""A class, an ID or a date that stands among a row's values, most often first or last."""

from collections.abc import Iterator, Sequence

import numpy as np

from dkmed.kinds import RowKind
from dkmed.sources import headings
from dkmed.sources.checks.sample import Sample
from dkmed.sources.headings import says

_LEAST_ROWS = 4
_LEAST_COUNTED = 8  # in fewer rows, whole numbers count up by chance
_MANY_COLUMNS = 16  # of fractions, beside which one of whole numbers is no measurement
_FAR_OFF = 10  # times the range of the other steps
_FIRST_DAY, _LAST_DAY = 1800_01_01, 2200_12_31


def check_strays(sample: Sample) -> Iterator[str]:
    """Among plain numbers. `columns.py` finds the IDs, and columns that were named are meant."""
    source, request = sample.source, sample.request
    if request.kind is RowKind.MIXED or request.options.columns or len(sample.compared) < 2:
        return
    if source.is_sparse or source.is_boolean:
        return
    if not sample.is_worth_reading or source.n_rows < _LEAST_ROWS:
        return
    if sample.table and sample.table.named:
        named = (j for j, name in enumerate(sample.names) if "[" not in name)
        found = {j: _by_name(sample.names[j], sample.values[:, j]) for j in named}
    elif source.n_columns >= _MANY_COLUMNS and source.dtype.kind == "f":
        values = sample.values
        found = {j: _is_class(values[:, j], values[:, 1:-1]) * "a class" for j in (0, -1)}
    else:
        return
    for j, what in found.items():
        if what:
            name = sample.names[j]
            yield (
                f"column {name!r} looks like {what}, but counts in the distance as a quantity: "
                f"{sample.leave_out(name)}."
            )


def _by_name(name: str, column: np.ndarray) -> str:
    if says(headings.CLASS, name) and _are_whole(column) and 2 * _count(column) <= len(column):
        return "a class" * (_count(column) > 1)
    if says(headings.DATE, name) and _are_whole(column):
        return "a date" * bool(_FIRST_DAY <= np.nanmin(column) <= np.nanmax(column) <= _LAST_DAY)
    return ""


def stray_steps(steps: np.ndarray, names: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The columns of series that are no steps, each with what it seems to be."""
    kinds = (("an ID", headings.ID), ("a class", headings.CLASS), ("a date", headings.TIME))
    named = {j: what for what, kind in kinds for j, n in enumerate(names) if says(kind, n)}
    if 2 * len(named) < len(names):  # or else they are such steps as "time 1"
        yield from named.items()
    if len(steps) < _LEAST_ROWS or steps.shape[1] < 3:
        return
    for order in (np.arange(steps.shape[1]), np.arange(steps.shape[1])[::-1]):
        others = [j for j in order if j not in named]
        # An ID and a class may stand side by side.
        for at in range(min(2, len(others) - 2)):
            rest = others[at + 1 :]
            inner = rest[1:-1] if len(rest) > 5 else rest[:-1]
            if not (what := _by_values(steps[:, others[at]], steps[:, inner])):
                break
            yield others[at], what


def _by_values(column: np.ndarray, steps: np.ndarray) -> str:
    present = steps[~np.isnan(steps)]
    if not present.size or not _are_whole(column) or _count(column) < 2:
        return ""
    low, high = present.min(), present.max()
    if np.nanmin(np.maximum(column - high, low - column)) > _FAR_OFF * (high - low) > 0:
        return "an ID or a date"
    if _is_class(column, steps):
        return "a class"
    counts_up = [
        len(x) >= _LEAST_COUNTED and (np.diff(x) == 1).mean() > 0.9 for x in (column, steps[:, 0])
    ]
    is_distinct = _count(column) == len(column) >= _LEAST_COUNTED and _are_fractions(steps)
    return "an ID" * bool(is_distinct or counts_up == [True, False])


def _is_class(column: np.ndarray, others: np.ndarray) -> bool:
    return _are_whole(column) and 1 < _count(column) <= len(column) / 2 and _are_fractions(others)


def _count(column: np.ndarray) -> int:
    return len(np.unique(column))


def _are_whole(column: np.ndarray) -> bool:
    return bool((np.rint(column) == column).all())


def _are_fractions(values: np.ndarray) -> bool:
    """Mostly, in each column: a series may well start at rest, on whole numbers."""
    return bool(
        (np.count_nonzero(values % 1 > 0, axis=0) > np.count_nonzero(values % 1 == 0, axis=0)).all()
    )
