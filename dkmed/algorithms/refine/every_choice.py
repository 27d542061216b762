"""Where there are few ways to choose the medoids, try them all. Swaps can miss a rare cover."""

import math
from itertools import accumulate, combinations

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import FREE, opened
from dkmed.metrics.space import Space, matrix

_MOST_CHOICES, _MOST_COSTS = 2**12, 2**25  # a few hundredths of a second


def best_choice(
    space: Space, weights: np.ndarray, k: int, fixed: np.ndarray, openings: np.ndarray = FREE
) -> np.ndarray | None:
    """The first of the cheapest k sites that include `fixed`, or of up to k with `openings`.

    None if there are too many ways.
    """
    free, wanted = np.setdiff1d(np.arange(space.n_sites), fixed), k - len(fixed)
    counts = range(not len(fixed) if len(openings) else wanted, wanted + 1)
    ways = accumulate(math.comb(len(free), count) for count in counts)
    if len(free) > _MOST_CHOICES or any(so_far > _MOST_CHOICES for so_far in ways):
        return None
    choices = [np.array([*fixed, *some]) for n in counts for some in combinations(free, n)]
    if max(sum(map(len, choices)), space.n_sites) * space.n_rows > _MOST_COSTS:
        return None
    costs = np.ascontiguousarray(matrix(space).T)

    def cost(sites: np.ndarray) -> float:
        return total(weights * costs[sites].min(axis=0)) + total(opened(openings, sites))

    return min(choices, key=cost)
