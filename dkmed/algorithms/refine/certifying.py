"""Go on searching with exact prices, until the bound is as near the cost as it will come."""

from collections.abc import Callable

import numpy as np

from dkmed.algorithms.refine.cells import Cells, cells_of
from dkmed.algorithms.refine.every_choice import best_choice
from dkmed.algorithms.refine.proof import bound_from, exchange, of_the_best, price_sites
from dkmed.algorithms.refine.proof_effort import certify_effort
from dkmed.algorithms.refine.search import CLOSED, Search
from dkmed.algorithms.refine.smooth import Spread, glide, tuned
from dkmed.batches import evenly

_TRUST = 0.25  # in a round's prices, once those of one round have lowered the bound by
_SETBACK = 0.005  # this share of the cost
_SETTLED = 0.02  # of the gap, if that is under 1% of the cost: a round that gains less is the last
# A gap of this share on the cells shows smooth data. On other data, three rounds leave far less.
_SMOOTH, _TRIAL_ROUNDS = 0.005, 3
_HANDICAP = 1.25  # times the gap of those rounds: unlike fractions, they do worse on the rows
_TUNINGS_ON_CELLS, _TUNINGS_ON_ROWS = 5, 3  # the last gains 0.2% in three dimensions

Advance = Callable[[float], None]


def _in_rounds(search: Search, advance: Advance, goal: float = CLOSED) -> float:
    bound, count, doubts = 0.0, search.most_sites(), False
    rounds = -(-search.effort.rounds // (3 if search.few_sites else 1))  # none brings in sites
    sites = np.union1d(evenly(count, search.sites.size), search.best.medoids)
    for _ in range(rounds):
        if bound >= search.best.cost * (goal - 2 * search.cost_error):
            break
        gap = search.best.cost - bound
        prices, before = search.dual.prices, search.dual.prices.copy()
        search.round(sites)
        if doubts:  # a blend favours no sites as much as each of its parts does
            prices[:] = before + _TRUST * (prices - before)
        earnings = price_sites(search)
        bound = max(bound, proven := bound_from(search, earnings))
        if not search.few_sites:
            doubts |= proven < bound - _SETBACK * search.best.cost
            if abs(search.best.cost - proven - gap) < _SETTLED * gap < 2e-4 * search.best.cost:
                break
            sites = exchange(search, sites, earnings, count)
        advance(1 / rounds)
    return bound


def _if_smooth(search: Search, cells: Cells, effort: float, advance: Advance) -> float | None:
    """The bound, if a search on the cells shows smooth data. Its medoids are tried either way."""
    trial = certify_effort(len(cells.rows), search.k, effort)._replace(rounds=_TRIAL_ROUNDS)
    coarse = Search(
        search.metric, search.rows.take(cells.rows), cells.weights, search.medoids, search.medoids,
        True, trial, search.sites.positions[search.fixed],
    )  # fmt: skip
    bound = _in_rounds(coarse, lambda _: None, goal=1 - _SMOOTH)
    search.settle_from(search.locate(coarse.medoids))
    usual_gap, least_gap = coarse.best.cost - bound, _SMOOTH * coarse.best.cost
    if usual_gap <= least_gap:
        return None
    bound, spread = tuned(coarse, Spread.even(coarse), _TUNINGS_ON_CELLS, lambda _: None)
    if not least_gap < coarse.best.cost - bound < _HANDICAP * usual_gap:
        return None
    glide(search)
    return tuned(search, spread.handed_down(coarse, cells, search), _TUNINGS_ON_ROWS, advance)[0]


def prove(search: Search, effort: float, advance: Advance) -> float:
    """A lower bound on the cost of any k sites. The search keeps any better medoids."""
    if len(search.fixed) == search.most:
        return of_the_best(search)
    best = best_choice(search.space, search.weights, search.most, search.fixed, search.openings)
    if best is not None:
        search.best = search.solution(best)
        return of_the_best(search)
    if (cells := cells_of(search)) and (bound := _if_smooth(search, cells, effort, advance)):
        return bound
    return _in_rounds(search, advance)
