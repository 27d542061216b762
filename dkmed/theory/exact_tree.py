"""The query-optimal algorithm of the paper's section 3.4: few distances, exponential time."""

import math
from itertools import combinations, islice

import numpy as np
from numpy.typing import ArrayLike

from dkmed.errors import InputError
from dkmed.theory.problem import Distance, check_sizes, power_of

# A step is one look at one distance inside NumPy; a call of a Python function costs many.
_MOST_STEPS = 10**10
_STEPS_PER_QUERY = 100
_STEPS_PER_BATCH = 1 << 20


def query_optimal(
    distance: Distance,
    n: int,
    k: int,
    *,
    weights: ArrayLike | None = None,
    objective: str = "median",
) -> np.ndarray:
    """k of the points 0 to n − 1, ascending, from at most 2·n·k·⌈log₂(n/k)⌉ queries.

    The points are halved until k or fewer remain. Each node above then keeps the k of its
    children's centres that serve its own points best, found by trying every subset.
    """
    check_sizes(n, k)
    power = power_of(objective)
    _refuse_long_runs(int(n), int(k))
    point_weights = _checked_weights(weights, n)

    def solve(lo: int, hi: int) -> list[int]:
        if hi - lo <= k:
            return list(range(lo, hi))
        middle = (lo + hi) // 2
        candidates = solve(lo, middle) + solve(middle, hi)
        costs = _ask(distance, range(lo, hi), candidates) ** power * point_weights[lo:hi]
        return [candidates[place] for place in _best_subset(costs, k)]

    return np.array(solve(0, n), np.int64)


def _best_subset(costs: np.ndarray, k: int) -> tuple[int, ...]:
    """The k rows whose column minima have the least sum. On a tie, the first in order."""
    subsets = combinations(range(len(costs)), k)
    batch_size = max(1, _STEPS_PER_BATCH // (k * costs.shape[1]))
    winners = []
    while batch := list(islice(subsets, batch_size)):
        totals = costs[np.array(batch)].min(axis=1).sum(axis=1)
        winners.append((totals.min(), batch[totals.argmin()]))
    return min(winners)[1]


def _ask(distance: Distance, points: range, candidates: list[int]) -> np.ndarray:
    answers = np.array([[distance(x, center) for x in points] for center in candidates], float)
    for place, row in np.argwhere(~np.isfinite(answers) | (answers < 0))[:1]:
        raise InputError(
            f"The distance between points {points[row]} and {candidates[place]} is "
            f"{answers[place, row]}; return finite numbers that are not negative."
        )
    return answers


def _checked_weights(weights: ArrayLike | None, n: int) -> np.ndarray:
    values = np.ones(n) if weights is None else np.asarray(weights, float)
    if values.shape != (n,) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"The weights are unusable; give {n} finite numbers, none negative.")
    return values


def _refuse_long_runs(n: int, k: int) -> None:
    levels = math.ceil(math.log2(n / k))
    n_candidates = min(2 * k, n)
    # Counting the subsets of a huge set would itself take long, and 64 spare points are too many.
    n_subsets = math.comb(n_candidates, min(n_candidates - k, 64))
    if n * levels * (k * n_subsets + n_candidates * _STEPS_PER_QUERY) > _MOST_STEPS:
        raise InputError(
            f"Trying every choice of {k} among {n_candidates} centres on {n:,} points would take "
            f"over {_MOST_STEPS:.0e} steps; lower k or n, or use dkmed.KMedoids."
        )
