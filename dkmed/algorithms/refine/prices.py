"""Where the dual's prices start, and how fast each may move.

At the best prices all medoids earn about the same. A cluster far from all others could pay far
more than that for its medoid, so its margins are scaled down to those of a modest cluster.
"""

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.swaps import Solution

_MODEST = 0.1  # the share of the clusters whose margins add up to less
_LEAST_MARGIN = 1e-3  # of a cluster's cost, for medoids that are duplicates of each other
_MOST_MARGIN = 3  # times the dearest cluster's cost, which is all that another medoid could save
_OPENING = 0.35  # of the way from a row's medoid to its second
_OWN_SHARE, _COMMON_SHARE = 0.05, 0.2  # of a row's cost and of the mean scale: none may stand still


def _evened(margins: np.ndarray, weights: np.ndarray, best: Solution, room: float) -> np.ndarray:
    """With no cluster's sum above `room` times a modest one's."""
    k = len(best.medoids)
    sums = np.bincount(best.near.label, margins, k)
    dearest = np.bincount(best.near.label, weights * best.near.first, k).max()
    modest = min(np.sort(sums)[int(_MODEST * k)], _MOST_MARGIN * dearest)
    most = max(room * modest, _LEAST_MARGIN * best.cost / k)
    return margins * np.divide(most, sums, out=np.ones(k), where=sums > most)[best.near.label]


def opening_prices(best: Solution, weights: np.ndarray) -> np.ndarray:
    near = best.near
    gaps = near.second - near.first if len(best.medoids) > 1 else near.first
    return weights * near.first + _OPENING * _evened(weights * gaps, weights, best, 1)


def price_scales(best: Solution, weights: np.ndarray, ranked_costs: np.ndarray) -> np.ndarray:
    """About the way from each row's medoid to its third."""
    k, first = len(best.medoids), ranked_costs[:, 0]
    reach = ranked_costs[:, 2] if k > 2 else 2 * ranked_costs[:, k - 1]
    scales = _evened(weights * (reach - first), weights, best, 2) + _OWN_SHARE * weights * first
    return scales + (weights > 0) * (_COMMON_SHARE * total(scales) / len(scales))
