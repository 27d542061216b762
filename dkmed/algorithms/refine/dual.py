"""The Lagrangian dual: a price for each row, and what each site would earn at those prices.

With ρ(j) = Σᵢ min(0, w(i)·d(i, j) − price(i)), the sum of the prices and of the k least ρ is a
lower bound, for any prices and any distance. The sites that are often among those k are good
places to restart the swaps from. An opening cost adds to its site's ρ, and then only those below
zero count, k at most.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED, total
from dkmed.algorithms.paper.bound import sum_smallest
from dkmed.algorithms.refine.openings import FREE
from dkmed.algorithms.refine.pairs import Pairs
from dkmed.simd.jit import helper, inline, kernel

PACE = 0.05  # the opening step, as a share of the gap to the best cost
_FASTER, _SLOWER = 1.1, 0.92  # after a step that raised the bound, and after one that did not
_SETBACK = 0.75  # after steps that raised it on the core alone
_MEMORY = 0.1  # the share of the newest step in the running means
# Steps look only at a core: the best sites, and the pairs that a price can reach by rising
# this share of its scale. The core is chosen afresh every few steps.
_CORE_PER_MEDOID, _CORE_BASE, _RISE, _PERIOD = 4, 32, 0.2, 10
_IN_USE = 0.02  # a site that was among the k so often of late stays in the core


class Dual(NamedTuple):
    """The state of the ascent, which `ascend` changes in place."""

    prices: np.ndarray  # the best so far
    direction: np.ndarray  # a running mean of subgradients
    usage: np.ndarray  # a running mean of how often each site of the space is among the k
    pace: np.ndarray  # one number: the step, as a share of the gap
    is_fixed: np.ndarray  # for each site of the space: it is always among the k
    openings: np.ndarray  # for each site of the space

    @classmethod
    def at(
        cls, prices: np.ndarray, n_sites: int, fixed: np.ndarray = NONE_FIXED,
        openings: np.ndarray = FREE,
    ) -> "Dual":  # fmt: skip
        is_fixed = np.zeros(n_sites, bool)
        is_fixed[fixed] = True
        return cls(
            prices.copy(), np.zeros(len(prices)), np.zeros(n_sites), np.array([PACE]), is_fixed,
            openings if len(openings) else np.zeros(n_sites),
        )  # fmt: skip


@inline
def _earned(pairs: Pairs, j: int, weights: np.ndarray, prices: np.ndarray, weigh: bool) -> float:
    """ρ of site j. The costs of a core are weighted already."""
    even = odd = 0.0  # two sums halve the wait for each addition
    at, end = np.uint64(pairs.starts[j]), np.uint64(pairs.starts[j + 1])
    one, two = np.uint64(1), np.uint64(2)
    while at + one < end:
        i, m = pairs.rows[at], pairs.rows[at + one]
        even += min((weights[i] if weigh else 1.0) * pairs.distances[at] - prices[i], 0.0)
        odd += min((weights[m] if weigh else 1.0) * pairs.distances[at + one] - prices[m], 0.0)
        at += two
    if at < end:
        i = pairs.rows[at]
        even += min((weights[i] if weigh else 1.0) * pairs.distances[at] - prices[i], 0.0)
    return even + odd


@kernel
def _earnings(pairs: Pairs, weights: np.ndarray, prices: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(pairs.sites)):
        out[j] = _earned(pairs, j, weights, prices, True)


def earnings(pairs: Pairs, weights: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """ρ of each site of the pairs."""
    out = np.empty(len(pairs.sites))
    _earnings(pairs, weights, prices, out)
    return out


@kernel
def _fill_core(
    pairs: Pairs, which: np.ndarray, weights: np.ndarray, ceilings: np.ndarray, core: Pairs
) -> None:
    """Copy the chosen sites' pairs that cost less than the row's price can become."""
    end = np.uint64(0)
    for c in range(len(which)):
        for at in range(np.uint64(pairs.starts[which[c]]), np.uint64(pairs.starts[which[c] + 1])):
            i = pairs.rows[at]
            core.rows[end], core.distances[end] = i, weights[i] * pairs.distances[at]
            end += np.uint64(core.distances[end] < ceilings[i])
        core.starts[c + 1] = end


@helper
def _evaluate(
    core: Pairs,
    prices: np.ndarray,
    k: int,
    dual: Dual,
    picked: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """The bound at these prices. Gives the k sites behind it, and its subgradient."""
    earned, ranked = np.empty(len(core.sites), np.float64), np.empty(len(core.sites), np.float64)
    bound = 0.0
    for j in range(len(earned)):
        earned[j] = _earned(core, j, prices, prices, False) + dual.openings[core.sites[j]]
        ranked[j] = min(earned[j], 0.0)
        if dual.is_fixed[core.sites[j]]:
            bound, k = bound + earned[j], k - 1
            ranked[j], earned[j] = np.inf, -np.inf
    bound, last = bound + sum_smallest(ranked, k), -np.inf
    for j in range(k):
        last = max(last, ranked[j])
    ties = 0
    for j in range(k):
        ties += ranked[j] == last
    for i in range(len(prices)):
        bound += prices[i]
        slopes[i] = 1.0
    for j in range(len(earned)):
        picked[j] = earned[j] < last or (earned[j] == last and ties > 0)
        ties -= earned[j] == last
        if picked[j]:
            for at in range(np.uint64(core.starts[j]), np.uint64(core.starts[j + 1])):
                slopes[core.rows[at]] -= core.distances[at] < prices[core.rows[at]]
    return bound


@kernel
def _steps(
    core: Pairs,
    dual: Dual,
    ceilings: np.ndarray,
    scales: np.ndarray,
    k: int,
    target: float,
    steps: int,
) -> float:
    """The volume algorithm: step from the best prices along a running mean of subgradients."""
    size = len(dual.prices)
    trial, slopes = np.empty(size, np.float64), np.empty(size, np.float64)
    picked = np.empty(len(core.sites), np.bool_)
    best = -np.inf
    for i in range(size):
        trial[i] = dual.prices[i]
    for _ in range(steps):
        bound = _evaluate(core, trial, k, dual, picked, slopes)
        if bound > best:
            if best > -np.inf:
                dual.pace[0] = min(dual.pace[0] * _FASTER, 2.0)
            best = bound
            for i in range(size):
                dual.prices[i] = trial[i]
        else:
            dual.pace[0] *= _SLOWER
        for j in range(len(dual.usage)):
            dual.usage[j] *= 1 - _MEMORY
        for j in range(len(picked)):
            dual.usage[core.sites[j]] += _MEMORY * picked[j]
        norm = 0.0
        for i in range(size):
            dual.direction[i] += _MEMORY * (slopes[i] - dual.direction[i])
            norm += scales[i] * dual.direction[i] * dual.direction[i]
        if norm == 0 or best >= target:
            break
        step = dual.pace[0] * (target - best) / norm
        for i in range(size):
            trial[i] = min(
                max(dual.prices[i] + step * scales[i] * dual.direction[i], 0.0), ceilings[i]
            )
    return best


def richest(earned: np.ndarray, is_fixed: np.ndarray, count: int) -> np.ndarray:
    """A mask of so many sites: the fixed, and then those that earn most, the earlier on a tie."""
    ranks = np.where(is_fixed, -np.inf, earned)
    count = min(count, len(ranks))
    last = np.partition(ranks, count - 1)[count - 1]
    chosen = ranks < last
    chosen[np.flatnonzero(ranks == last)[: count - np.count_nonzero(chosen)]] = True
    return chosen


def counted(earned: np.ndarray, is_fixed: np.ndarray, k: int) -> np.ndarray:
    """A mask of the sites whose ρ is in the bound. There is always a medoid."""
    paying = richest(earned, is_fixed, k) & (is_fixed | (earned <= 0))
    return paying if paying.any() else richest(earned, is_fixed, 1)


def ascend(
    dual: Dual,
    pairs: Pairs,
    weights: np.ndarray,
    limits: np.ndarray,
    scales: np.ndarray,
    k: int,
    target: float,
    steps: int,
    most: int = 0,
) -> float:
    """Raise the prices' bound towards `target`. It is a guide: only `proven_bound` is a proof.

    About k sites count, and up to `most` if that is more.
    """
    rows, costs = np.empty(len(pairs.rows) + 1, np.uint32), np.empty(len(pairs.rows) + 1)
    np.minimum(dual.prices, limits, out=dual.prices)
    best, best_prices, which = -np.inf, dual.prices, np.arange(0)
    is_fixed, openings, most = dual.is_fixed[pairs.sites], dual.openings[pairs.sites], max(k, most)
    for done in range(0, steps + 1, _PERIOD):
        earned = earnings(pairs, weights, dual.prices) + openings
        wanted = richest(earned, is_fixed, _CORE_PER_MEDOID * k + _CORE_BASE)
        wanted |= dual.usage[pairs.sites] > _IN_USE
        if (bound := total(dual.prices) + total(earned[counted(earned, is_fixed, most)])) > best:
            best, best_prices = bound, dual.prices.copy()
        else:  # the steps only favoured sites outside the core: go back, with those in it too
            dual.prices[:], wanted[which] = best_prices, True
            dual.pace[0] *= _SETBACK
        if done + _PERIOD > steps or best >= target * (1 - 1e-9):
            break
        which = np.flatnonzero(wanted)
        ceilings = np.minimum(limits, dual.prices + _RISE * scales)
        core = Pairs(pairs.sites[which], np.zeros(len(which) + 1, np.int64), rows, costs)
        _fill_core(pairs, which, weights, ceilings, core)
        _steps(core, dual, ceilings, scales, min(most, len(which)), target, _PERIOD + 1)
    return best
