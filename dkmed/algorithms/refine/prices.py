"""Where the dual's prices start, and how fast each may move.

At the best prices all medoids earn about the same. A cluster far from all others could pay far
more than that for its medoid, so its margins are scaled down to those of a modest cluster.
"""

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import FREE, opened
from dkmed.algorithms.refine.swaps import Solution

_MODEST = 0.1  # the share of the clusters whose margins add up to less
_LEAST_MARGIN = 1e-3  # of a cluster's cost, for medoids that are duplicates of each other
_MOST_MARGIN = 3  # times the dearest cluster's cost, which is all that another medoid could save
_FIRST = 0.35  # of the way from a row's medoid to its second
# Under coverage any row's price may lie anywhere up to that of being left out. Starting at this
# share of it, and moving by it, takes the bound's gap from 4% of the weight to under 1%.
_COVERING = 0.6
_OWN_SHARE, _COMMON_SHARE = 0.05, 0.2  # of a row's cost and of the mean scale: none may stand still


def _evened(
    margins: np.ndarray, weights: np.ndarray, best: Solution, room: float, openings: np.ndarray
) -> np.ndarray:
    """With no cluster's sum above `room` times a modest one's."""
    k = len(best.medoids)
    sums = np.bincount(best.near.label, margins, k)
    costs = np.bincount(best.near.label, weights * best.near.first, k)
    dearest = (costs + opened(openings, best.medoids)).max()
    modest = min(np.sort(sums)[int(_MODEST * k)], _MOST_MARGIN * dearest)
    most = max(room * modest, _LEAST_MARGIN * best.cost / k)
    return margins * np.divide(most, sums, out=np.ones(k), where=sums > most)[best.near.label]


def first_prices(
    best: Solution, weights: np.ndarray, openings: np.ndarray = FREE, covers: bool = False
) -> np.ndarray:
    """With `openings`, which must be all that limits k, each medoid earns its own."""
    near, k = best.near, len(best.medoids)
    margins = weights * (near.second - near.first if k > 1 else near.first)
    if not len(openings):
        share = _COVERING * margins if covers else _FIRST * _evened(margins, weights, best, 1, FREE)
        return weights * near.first + share
    sums, wanted = np.bincount(near.label, margins, k), openings[best.medoids]
    shares = np.divide(wanted, sums, out=np.ones(k), where=sums > wanted)
    return weights * near.first + margins * shares[near.label]


def cover_scales(weights: np.ndarray, price: float) -> np.ndarray:
    return weights * (_COVERING * price)


def price_scales(
    best: Solution, weights: np.ndarray, ranked_costs: np.ndarray, openings: np.ndarray = FREE
) -> np.ndarray:
    """About the way from each row's medoid to its third."""
    k, first = len(best.medoids), ranked_costs[:, 0]
    reach = ranked_costs[:, 2] if k > 2 else 2 * ranked_costs[:, k - 1]
    scales = _evened(weights * (reach - first), weights, best, 2, openings)
    scales += _OWN_SHARE * weights * first
    return scales + (weights > 0) * (_COMMON_SHARE * total(scales) / len(scales))
