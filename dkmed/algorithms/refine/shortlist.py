"""Find the sites that might serve each cluster better than its medoid does."""

import numpy as np

from dkmed.algorithms.groups import Groups, best_of, group_by
from dkmed.algorithms.nearest import Nearest
from dkmed.algorithms.refine.openings import FREE, opened
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.metrics.space import Space

_SMALL_CLUSTER = 16  # rows: so few that all may be scored
_LOPSIDED = 8  # times the mean cluster: the rows that a site of merely skewed data is scored on


def central_reach(near: Nearest, k: int) -> np.ndarray:
    """For each cluster, a distance from its medoid that takes in about a quarter of its rows.

    A better medoid is seldom farther out. Small clusters are taken whole.
    """
    reach = np.full(k, np.inf)
    for _ in range(2):  # the mean of the rows within the mean
        inside = near.first <= reach[near.label]
        counts = np.bincount(near.label, inside, k)
        sums = np.bincount(near.label, near.first * inside, k)
        np.divide(sums, counts, out=reach, where=counts > _SMALL_CLUSTER)
    return reach


def central_rows(near: Nearest, reach: np.ndarray) -> Groups:
    return group_by(near.label, len(reach), np.flatnonzero(near.first <= reach[near.label]))


def shortlist(
    space: Space, samples: Samples, sites: Groups, count: int, sample_rows: int,
    cap: float = np.inf, openings: np.ndarray = FREE,
) -> Groups:  # fmt: skip
    """The best `count` sites of each cluster. A few of its rows weed them out, and all decide."""
    sizes = np.diff(samples.groups.starts)
    # One cluster of many copies may have nearly all the pairs, and leave the mean cluster small.
    for_a_site = sizes @ np.diff(sites.starts) / max(len(sites.members), 1)
    if max(sizes.mean(), for_a_site / _LOPSIDED) > 2 * sample_rows:
        scores = score(space, samples.thinned(sample_rows), sites, cap)
        scores += opened(openings, sites.members)
        left = max(2 * count, sample_rows // 4, min(sample_rows // 2, _SMALL_CLUSTER))
        sites = best_of(sites, scores, left)[0]
    scores = score(space, samples, sites, cap) + opened(openings, sites.members)
    return best_of(sites, scores, count)[0]


def recentre(
    space: Space, weights: np.ndarray, near: Nearest, k: int, count: int, sample_rows: int,
    sites: Groups | None = None, openings: np.ndarray = FREE,
) -> Groups:  # fmt: skip
    """The `count` sites that serve each cluster best, as it stands.

    By default they are among its central rows, and the sites of the space must start with its rows.
    """
    sites = central_rows(near, central_reach(near, k)) if sites is None else sites
    samples = Samples.whole(group_by(near.label, k), weights)
    return shortlist(space, samples, sites, count, sample_rows, openings=openings)
