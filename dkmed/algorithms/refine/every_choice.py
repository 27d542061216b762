"""Where there are few ways to choose the medoids, try them all. Swaps can miss a rare cover."""

import math
from itertools import combinations

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.metrics.space import Space, matrix

_MOST_CHOICES, _MOST_COSTS = 2**12, 2**25  # a few hundredths of a second


def best_choice(space: Space, weights: np.ndarray, k: int, fixed: np.ndarray) -> np.ndarray | None:
    """The first of the cheapest k sites that include `fixed`; None if there are too many ways."""
    free, wanted = np.setdiff1d(np.arange(space.n_sites), fixed), k - len(fixed)
    if len(free) > _MOST_CHOICES or math.comb(len(free), wanted) > _MOST_CHOICES:
        return None
    choices = np.array([[*fixed, *some] for some in combinations(free, wanted)], np.int64)
    if max(choices.size, space.n_sites) * space.n_rows > _MOST_COSTS:
        return None
    costs = np.ascontiguousarray(matrix(space).T)
    return min(choices, key=lambda sites: total(weights * costs[sites].min(axis=0)))
