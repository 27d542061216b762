"""Prove how near a search's medoids are to the best, by pricing all its sites.

Prices that are tuned on some sites favour the others, so each round brings in those that they
favour most.
"""

from collections.abc import Callable

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.every_choice import best_choice
from dkmed.algorithms.refine.pricing import all_earnings, earnings_between, proven_bound
from dkmed.algorithms.refine.search import CLOSED, Search
from dkmed.algorithms.refine.swaps import solution
from dkmed.batches import evenly
from dkmed.metrics.points import Points

_SUM_ERROR = 1e-10
_GOAL = 0.98  # of the cost: a fit that was not asked to certify stops here
_MOST_PRICINGS = 8  # in such a fit; one is nearly always enough
_TRUST = 0.25  # in a round's prices, once those of one round have lowered the bound by
_SETBACK = 0.005  # this share of the cost
_SETTLED = 0.02  # of the gap, if that is under 1% of the cost: a round that gains less is the last


def _earnings(search: Search) -> np.ndarray:
    """A site that repeats another earns nothing, or the k richest could all be one."""
    earnings = all_earnings(search.space, search.flipped, search.weights, search.dual.prices)
    if not search.metric.power:
        return earnings
    rich = np.flatnonzero(earnings < 0)
    values, firsts = np.unique(earnings[rich], return_index=True)
    firsts = rich[firsts[: search.k]]
    rich = rich[np.isin(earnings[rich], values[: search.k])]
    others = np.setdiff1d(rich, np.concatenate([firsts, search.fixed]))
    if len(others):
        near = two_nearest(search.site_space, firsts, others)
        earnings[others[(near.first == 0) & (earnings[others] == values[near.label])]] = 0
    return earnings


def _bound(search: Search, earnings: np.ndarray) -> float:
    return proven_bound(search.dual.prices, earnings, search.k, search.cost_error, search.fixed)


def _of_the_best(search: Search) -> float:
    """The bound, where no other medoids can cost less."""
    return search.best.cost * (1 - 2 * search.cost_error - _SUM_ERROR)


def _exchange(search: Search, sites: np.ndarray, earnings: np.ndarray, count: int) -> np.ndarray:
    """Trade the poorest sites for richer ones, no two of which are near the same old site."""
    is_outside = np.ones(len(earnings), bool)
    is_outside[sites] = False
    # The others could not be among the richest.
    least = np.sort(earnings[sites])[count - 1] if len(sites) >= count else 0
    outside = np.flatnonzero(is_outside & (earnings <= least))
    cells = group_by(two_nearest(search.site_space, sites, outside).label, len(sites))
    offered, _ = best_of(cells, earnings[outside[cells.members]], 1)
    both = np.concatenate([sites, outside[offered.members]])
    return np.union1d(both[np.argsort(earnings[both], kind="stable")[:count]], search.best.medoids)


def tighten(search: Search, pricings: int = _MOST_PRICINGS) -> float:
    """A lower bound on the cost of any k sites, from a search that has ended. No medoid moves."""
    if search.best.cost == 0 or len(search.fixed) == search.k:
        return _of_the_best(search)
    bound, sites = 0.0, np.union1d(search.tried, search.best.medoids)
    for left in range(pricings, 0, -1):
        earnings = _earnings(search)
        bound = max(bound, _bound(search, earnings))
        if bound >= _GOAL * search.best.cost or left == 1:
            break
        sites = _exchange(search, sites, earnings, search.most_sites())
        search.tune_prices(sites)
    return bound


def bound_among(search: Search, sites: Points) -> float:
    """On the cost of any k of these sites, at the prices that the search has."""
    metric, prices = search.metric, search.dual.prices
    earnings = earnings_between(metric, search.rows, sites, search.weights, prices)
    return proven_bound(prices, earnings, search.k, 0.0)


def prove(search: Search, advance: Callable[[float], None]) -> float:
    """Go on searching with exact prices. Returns a lower bound on the cost of any k sites."""
    if len(search.fixed) == search.k:
        return _of_the_best(search)
    if (best := best_choice(search.space, search.weights, search.k, search.fixed)) is not None:
        search.best = solution(search.space, search.weights, best)
        return _of_the_best(search)
    bound, count, doubts = 0.0, search.most_sites(), False
    rounds = -(-search.effort.rounds // (3 if search.few_sites else 1))  # none brings in sites
    sites = np.union1d(evenly(count, search.sites.size), search.best.medoids)
    for _ in range(rounds):
        if bound >= search.best.cost * (CLOSED - 2 * search.cost_error):
            break
        gap = search.best.cost - bound
        prices, before = search.dual.prices, search.dual.prices.copy()
        search.round(sites)
        if doubts:  # a blend favours no sites as much as each of its parts does
            prices[:] = before + _TRUST * (prices - before)
        earnings = _earnings(search)
        bound = max(bound, proven := _bound(search, earnings))
        if not search.few_sites:
            doubts |= proven < bound - _SETBACK * search.best.cost
            if abs(search.best.cost - proven - gap) < _SETTLED * gap < 2e-4 * search.best.cost:
                break
            sites = _exchange(search, sites, earnings, count)
        advance(1 / rounds)
    return bound
