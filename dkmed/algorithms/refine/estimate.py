"""About how many medoids pay for their opening costs, by reverse greedy on ever larger samples."""

from itertools import pairwise

import numpy as np

from dkmed.algorithms.refine.coreset import Coreset, by_clusters
from dkmed.algorithms.refine.openings import Openings
from dkmed.algorithms.refine.start import survivors
from dkmed.batches import evenly
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points, union

_FIRST_SITES, _GROWTH = 32, 3
_SITES_PER_MEDOID = 4  # with fewer to choose from, too many are kept
_ROWS_PER_SITE = 6  # with fewer, a site would be kept for serving itself
ROWS_PER_MEDOID = _SITES_PER_MEDOID * _ROWS_PER_SITE


def _cheapest_in_runs(costs: np.ndarray, count: int) -> np.ndarray:
    edges = [*evenly(min(count, len(costs)), len(costs)).tolist(), len(costs)]
    return np.array([lo + costs[lo:hi].argmin() for lo, hi in pairwise(edges)])


def cheap_rows(costs: np.ndarray, count: int) -> np.ndarray:
    """Which a coreset would mostly miss: the cheapest in each stretch, and the cheapest of all."""
    last = np.partition(costs, count)[count] if count < len(costs) else np.inf
    return np.union1d(_cheapest_in_runs(costs, count), np.flatnonzero(costs < last))


def first_guess(
    metric: Distance, coreset: Coreset, sites: Points, fixed: Points, openings: Openings
) -> Points:
    count = _FIRST_SITES
    while True:
        some = sites.take(_cheapest_in_runs(openings.of(sites), count))
        some = union(some, fixed) if fixed.size else union(some)
        rows = by_clusters(metric, coreset, some, _ROWS_PER_SITE * max(count, 4 * _FIRST_SITES))
        kept = survivors(metric, rows.points, rows.weights, some, 0, fixed.positions, openings)
        if count >= min(sites.size, _SITES_PER_MEDOID * len(kept)):
            return some.take(kept)
        count = min(_GROWTH * count, (_SITES_PER_MEDOID + 1) * openings.most)
