"""A lower bound under sizes: the Lagrangian dual, in which each site packs a knapsack."""

from collections.abc import Callable, Iterator

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.dual import richest
from dkmed.algorithms.refine.pairs import Pairs, near_pairs
from dkmed.algorithms.refine.search import CLOSED
from dkmed.algorithms.sizes.assigning import Assigned
from dkmed.algorithms.sizes.effort import MOST_PAIRS
from dkmed.algorithms.sizes.heaps import Queue
from dkmed.algorithms.sizes.knapsacks import Market, Sack, richest_sites
from dkmed.algorithms.sizes.problem import ROUNDING, Problem, own_rows
from dkmed.batches import evenly
from dkmed.metrics.points import Points

_FIRST_SITES = 512  # whose pairs show how many a site has
_STEPS = 100  # in a round
_PACE, _FASTER, _SLOWER, _MEMORY = 0.1, 1.1, 0.98, 0.04  # a memory of 0.1 leaves 0.3% more
_RISE = 0.5  # of its scale: so far a price may rise in a round
_FIRST_RISE, _COMMON_SHARE = 0.3, 3  # of a row's scale; of the mean cost, in each row's scale
_OUTWARDS = 1 + 1e-6  # than a limit in float32
_EPSILON = float(np.finfo(np.float64).eps)


class _Dual:
    def __init__(self, problem: Problem, start: Assigned) -> None:
        metric, rows, weights, demands, *_ = problem
        sites, k = problem.sites or rows, start.medoids.size
        self.spaces, self.everyone = metric.both_ways(rows, sites), np.arange(sites.size)
        self.counts = problem.counts(k)
        self.medoids = own_rows(sites, start.medoids)
        paid, tariff = np.minimum(start.assignment.paid, start.cost), metric.tariff
        rents = total(problem.opening_costs(start.medoids))
        self.scales = paid + _COMMON_SHARE * (total(paid) + rents) / rows.size
        self.highest = np.full(rows.size, np.inf)
        if tariff.price < np.inf:  # which a row pays for being left out
            self.highest = weights * tariff.price * (1 - 2 * _EPSILON)
        prices = paid + demands * start.prices[start.labels] + _FIRST_RISE * self.scales
        least, most = _bounds(problem, sites, self.counts)
        usual = total(self.scales) / (problem.demand or 1)
        filler = float(least.any() * (_RISE * usual - min(start.prices.min(), 0)))
        self.market = Market(
            weights, demands, np.minimum(prices, self.highest), least * (1 - 2 * ROUNDING),
            np.minimum(most, 2 * problem.demand) * (1 + 2 * ROUNDING),
            problem.opening_costs(sites),
            np.isin(sites.positions, problem.fixed), own_rows(rows, sites), np.zeros(sites.size),
            filler, problem.sizes.counted,
        )  # fmt: skip
        self.pace, self.direction, self.sack = _PACE, np.zeros(rows.size), Sack.of(rows.size + 1)

    def pairs(self, sites: np.ndarray, prices: np.ndarray) -> Iterator[Pairs]:
        market = self.market
        most = prices + market.filler * market.demands
        with np.errstate(all="ignore"):
            limits = np.where(most > 0, _OUTWARDS * most / market.weights, 0)
        return near_pairs(*self.spaces, sites, limits, MOST_PAIRS)

    def earnings(self, pairs: Pairs, prices: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, served = np.empty(len(pairs.sites)), np.zeros(len(prices))
        market, queue = self.market._replace(prices=prices), Queue.of(len(values))
        return (
            richest_sites(pairs, market, *self.counts, self.sack, queue, values, served),
            values,
            served,
        )

    def tune(self, sites: np.ndarray, target: float) -> None:
        """The volume algorithm, on these sites or on as many of them as can be held."""
        prices, best = self.market.prices, -np.inf
        ceilings = np.minimum(prices + _RISE * self.scales, self.highest)
        pairs, trial = next(self.pairs(sites, ceilings)), prices.copy()
        for _ in range(_STEPS):
            earned, _, served = self.earnings(pairs, trial)
            if (bound := total(trial) + earned) > best:
                best, prices[:], self.pace = bound, trial, min(self.pace * _FASTER, 2.0)
            else:
                self.pace *= _SLOWER
            slopes = np.where((served < 1) & (trial >= self.highest), 0, 1 - served)
            self.direction += _MEMORY * (slopes - self.direction)
            norm = total(self.scales * self.direction * self.direction)
            if not norm or best >= target:
                break
            step = self.pace * (target - best) / norm
            trial = np.minimum(prices + step * self.scales * self.direction, ceilings)

    def price(self, lot: int) -> tuple[float, np.ndarray]:
        """The bound, less all that rounding can have added, and a bound on each site's ρ."""
        prices, is_fixed, values = (
            self.market.prices,
            self.market.is_fixed,
            np.empty(len(self.everyone)),
        )
        for lo in range(0, len(values), lot):
            for pairs in self.pairs(self.everyone[lo : lo + lot], prices):
                values[pairs.sites] = self.earnings(pairs, prices)[1]
        fewest, most = (richest(values, is_fixed, count) for count in self.counts)
        counted = values[fewest | is_fixed | (most & (values < 0))]
        rounding = (
            4 * _EPSILON * (len(prices) + _STEPS**2) * (total(abs(prices)) + total(abs(counted)))
        )
        return total(prices) + total(counted) - rounding, values


def _bounds(
    problem: Problem, sites: Points, counts: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Under equal sizes, those that hold for any count of medoids and of rows left out."""
    if not problem.sizes.equal:
        return problem.sizes.of(sites)
    n = problem.rows.size
    least = 0 if problem.metric.tariff.is_capped else n // counts[1]
    return np.full(sites.size, float(least)), np.full(sites.size, float(-(-n // counts[0])))


def sized_bound(
    problem: Problem, start: Assigned, cost: float, rounds: int, advance: Callable[[float], None]
) -> float:
    """`start` shares out all the rows among the medoids of an answer that has this cost."""
    dual, bound = _Dual(problem, start), 0.0
    everyone, market = dual.everyone, dual.market
    few = everyone[evenly(min(_FIRST_SITES, len(everyone)), len(everyone))]
    each = sum(p.starts[-1] for p in dual.pairs(few, market.prices + _RISE * dual.scales)) / len(
        few
    )
    count = min(max(int(0.7 * MOST_PAIRS / max(each, 1)), 1), len(everyone))
    sites = everyone[evenly(count, len(everyone))]
    for _ in range(rounds):
        dual.tune(np.union1d(sites, dual.medoids), cost)
        proven, values = dual.price(count)
        bound = max(bound, proven)
        if count < len(everyone):  # prices that are tuned on some sites favour the others
            kept = sites[np.argsort(values[sites], kind="stable")[: 3 * count // 4]]
            others = np.setdiff1d(np.argsort(values, kind="stable")[: 4 * count], kept)
            sites = np.union1d(kept, others[evenly(min(count // 4 + 1, len(others)), len(others))])
        advance(1 / rounds)
        if bound >= cost * CLOSED:
            break
    return bound * (1 - problem.metric.error_between(problem.rows, problem.sites or problem.rows))
