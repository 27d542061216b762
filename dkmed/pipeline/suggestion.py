"""Which k of a sweep to suggest, and what to warn of beside it."""

from typing import NamedTuple

import numpy as np

from dkmed.messages import counted, listed
from dkmed.results.wording import TINY_ROWS, are_tiny

HIGHEST = "highest medoid silhouette"
FEWEST = "fewest medoids that cover every row"

# A few far rows give a silhouette near 1 to any k that sets them apart from all the rest, however
# many groups the rest may hold. Clusters are measured in rows of the mean weight.
_STRAY_ROWS = TINY_ROWS + 0.5  # a cluster of one or two rows is usually a fault in the data
_MOST_STRAY_SHARE = 0.15  # in a table so small that they are more, they are a group
_MOST_SMALL_SHARE = 0.1  # larger clusters may be real, and up to this share they hide others
_WELL_APART = 0.75  # cutting up one group scores up to about 0.7, which it does along a line
_NEAR_TIE = 0.02  # of silhouette: a few rows more or less move it as much
_MOST_NAMED = 5


class Trial(NamedTuple):
    """What a sweep found at one k."""

    medoids: np.ndarray
    cost: float
    silhouette: float
    sizes: np.ndarray  # each cluster's weight, over that of a mean row
    covered: float = 1.0  # the share of the weight that is served
    mean: float = np.nan  # cost, by weight

    @property
    def k(self) -> int:
        return len(self.medoids)

    @property
    def share_apart(self) -> float:
        """Of the weight, outside the largest cluster."""
        return float(1 - self.sizes.max() / self.sizes.sum()) if self.sizes.any() else 0.0

    @property
    def only_strays_apart(self) -> bool:
        are_strays = (np.sort(self.sizes)[:-1] < _STRAY_ROWS).all()
        return bool(are_strays) and 0 < self.share_apart <= _MOST_STRAY_SHARE


class Suggestion(NamedTuple):
    k: int | None
    rule: str
    warnings: list[str]
    near_ties: tuple[int, ...] = ()  # other values of k that score all but as well


def least_that_covers(trials: list[Trial]) -> Suggestion:
    """Under coverage. Short of all rows, how many are enough is for the user to say."""
    return Suggestion(next((trial.k for trial in trials if trial.cost == 0), None), FEWEST, [])


def suggest(trials: list[Trial], least_k: int, most_k: int, medoids_are_rows: bool) -> Suggestion:
    """For trials at ascending k. No k outside `least_k` and `most_k` is worth trying."""
    low, high = trials[0].k, trials[-1].k
    served = [trial for trial in trials if trial.cost < np.inf]
    if not served:
        remedy = "try larger values" if high < most_k else "give those rows a finite cost"
        warning = f"every k leaves some rows unserved, so none is suggested: {remedy}."
        return Suggestion(None, HIGHEST, [warning])
    top, rule, warnings = _highest(served), HIGHEST, []
    best = _best(served)
    tiny = np.flatnonzero(are_tiny(best.sizes))
    if top.only_strays_apart:
        apart = np.delete(np.arange(top.k), top.sizes.argmax())
        strays = _rows_of(top, apart, medoids_are_rows)
        found = f"k={top.k} scores highest only because it sets {strays} apart from all the rest"
        if best is top:
            more = ", or try larger values of k" * (high < most_k)
            return Suggestion(top.k, rule, [f"{found}: look there for faults{more}."])
        warnings.append(f"{found}, so k={best.k} is suggested: look there for faults.")
    elif medoids_are_rows and low < high and len(tiny) and not best.only_strays_apart:
        count = len(tiny)
        warnings.append(
            f"k={best.k} spends {'a cluster' if count == 1 else f'{count} clusters'} on "
            f"{_rows_of(best, tiny, medoids_are_rows)}: look there for faults. The other "
            f"rows make {counted(best.k - count, 'cluster')}."
        )
    if best.silhouette < top.silhouette:
        rule += " among those that do more than set a few far rows apart"
    if low < high == best.k < most_k and best.cost > 0 and best.silhouette < 1:
        warnings.append(
            f"k={high} is the largest that was tried, so a larger k may be better: widen the "
            "range. If the silhouette only creeps upwards, the rows may have no distinct groups."
        )
    elif least_k < low == best.k < high:
        warnings.append(
            f"k={low} is the smallest that was tried, so a smaller k may be better: widen the "
            f"range down to {least_k}."
        )
    rivals = [t for t in served if t is not best and t.k > 1 and not t.only_strays_apart]
    ties = tuple(t.k for t in rivals if abs(t.silhouette - best.silhouette) <= _NEAR_TIE)
    return Suggestion(best.k, rule, warnings, ties)


def _best(trials: list[Trial]) -> Trial:
    sound = [trial for trial in trials if trial.k > 1 and not trial.only_strays_apart]
    best = _highest(sound or trials)
    if best.share_apart > _MOST_SMALL_SHARE:
        return best
    finer = [t for t in sound if t.share_apart > _MOST_SMALL_SHARE and t.silhouette >= _WELL_APART]
    return _highest(finer or [best])


def _highest(trials: list[Trial]) -> Trial:
    return max(trials, key=lambda trial: trial.silhouette)  # the first, on a tie


def _rows_of(trial: Trial, labels: np.ndarray, medoids_are_rows: bool) -> str:
    if not medoids_are_rows:
        return "a few far rows"
    rows = trial.medoids[labels].tolist()
    neighbours = trial.sizes[labels].max() > _STRAY_ROWS - 1
    named = f"row{'s' * (len(rows) > 1)} {listed(rows, _MOST_NAMED)}"
    return named + " and a few nearby" * bool(neighbours)
