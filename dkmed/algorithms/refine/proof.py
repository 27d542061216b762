"""Prove how near a search's medoids are to the best, by pricing all its sites.

Prices that are tuned on some sites favour the others, so each round brings in those that they
favour most.
"""

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.pricing import (
    all_earnings,
    below_the_cap,
    earnings_between,
    proven_bound,
)
from dkmed.algorithms.refine.search import Search
from dkmed.metrics.points import Points

_SUM_ERROR = 1e-10
_GOAL = 0.98  # of the cost: a fit that was not asked to certify stops here
_MOST_PRICINGS = 8  # in such a fit; one is nearly always enough


def price_sites(search: Search) -> np.ndarray:
    """A site that repeats another earns nothing, or the k richest could all be one."""
    prices = search.dual.prices
    prices[:] = below_the_cap(search.space, search.weights, prices)
    earnings = all_earnings(search.space, search.flipped, search.weights, prices, search.mirrored)
    if not search.metric.power:
        return earnings
    net = earnings + search.dual.openings
    rich = np.flatnonzero(net < 0)
    values, firsts = np.unique(net[rich], return_index=True)
    firsts = rich[firsts[: search.most]]
    rich = rich[np.isin(net[rich], values[: search.most])]
    others = np.setdiff1d(rich, np.concatenate([firsts, search.fixed]))
    if len(others):
        near = two_nearest(search.site_space, firsts, others)
        earnings[others[(near.first == 0) & (net[others] == values[near.label])]] = 0
    return earnings


def bound_from(search: Search, earnings: np.ndarray) -> float:
    terms = search.most, search.cost_error, search.fixed, search.openings
    return proven_bound(search.dual.prices, earnings, *terms)


def of_the_best(search: Search) -> float:
    """The bound, where no other medoids can cost less."""
    return search.best.cost * (1 - 2 * search.cost_error - _SUM_ERROR)


def offered(search: Search, sites: np.ndarray, earnings: np.ndarray, least: float) -> np.ndarray:
    """Other sites that are as rich as `least`, no two of which are near the same one of these."""
    is_outside = np.ones(len(earnings), bool)
    is_outside[sites] = False
    outside = np.flatnonzero(is_outside & (earnings <= least))
    around = group_by(two_nearest(search.site_space, sites, outside).label, len(sites))
    return outside[best_of(around, earnings[outside[around.members]], 1)[0].members]


def exchange(search: Search, sites: np.ndarray, earnings: np.ndarray, count: int) -> np.ndarray:
    """Trade the poorest sites for richer ones."""
    earnings = earnings + search.dual.openings
    least = np.sort(earnings[sites])[count - 1] if len(sites) >= count else 0
    both = np.concatenate([sites, offered(search, sites, earnings, least)])
    return np.union1d(both[np.argsort(earnings[both], kind="stable")[:count]], search.best.medoids)


def tighten(search: Search, pricings: int = _MOST_PRICINGS) -> float:
    """A lower bound on the cost of any k sites, from a search that has ended. No medoid moves."""
    if search.best.cost == 0 or len(search.fixed) == search.most:
        return of_the_best(search)
    bound, sites = 0.0, np.union1d(search.tried, search.best.medoids)
    for left in range(pricings, 0, -1):
        earnings = price_sites(search)
        bound = max(bound, bound_from(search, earnings))
        if bound >= _GOAL * search.best.cost or left == 1:
            break
        sites = exchange(search, sites, earnings, search.most_sites())
        search.tune_prices(sites)
    return bound


def bound_among(search: Search, sites: Points) -> float:
    """On the cost of any k of these sites, at the prices that the search has."""
    prices = below_the_cap(search.space, search.weights, search.dual.prices)
    earnings = earnings_between(search.metric, search.rows, sites, search.weights, prices)
    return proven_bound(prices, earnings, search.k, 0.0)
