"""Swap a medoid for a site while that lowers the cost."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED, Nearest, find_two, room_for, total, two_nearest
from dkmed.algorithms.refine.measured import Measured
from dkmed.algorithms.refine.pairs import Pairs
from dkmed.algorithms.refine.shortlist import recentre
from dkmed.metrics.space import Space
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES, lane_bits, load, splat, store

_MOST_SWEEPS = 12  # through the sites; a descent seldom takes half as many
_LEAST_GAIN = 1e-9  # of a cluster's cost: less could be rounding


class Solution(NamedTuple):
    cost: float
    medoids: np.ndarray  # sites of the space
    near: Nearest


def solution(space: Space, weights: np.ndarray, medoids: np.ndarray) -> Solution:
    near = two_nearest(space, medoids)
    return Solution(total(weights * near.first), medoids, near)


class _Ledger(NamedTuple):
    near: Nearest
    weights: np.ndarray
    ceiling: float  # stands in for the second medoid when there is only one
    removal_costs: np.ndarray  # padded with infinity
    rebates: np.ndarray  # how much of each removal cost the site at hand would save
    medoids: np.ndarray
    chosen: np.ndarray  # for each site of the space
    stale: np.ndarray
    fresh: Nearest


@inline
def _book(ledger: _Ledger, i: int, sign: float) -> None:
    near = ledger.near
    ledger.removal_costs[near.label[i]] += (
        sign * ledger.weights[i] * (near.second[i] - near.first[i])
    )


@inline
def _best_swap(ledger: _Ledger, pairs: Pairs, j: int, tolerance: float) -> int:
    """The medoid that site j should replace, or -1. One scan judges all of them."""
    near, gain = ledger.near, 0.0
    label, rebate = np.uint32(0), 0.0
    for at in range(np.uint64(pairs.starts[j]), np.uint64(pairs.starts[j + 1])):
        i, distance = pairs.rows[at], np.float64(pairs.distances[at])
        if np.uint32(near.label[i]) != label:  # rows come sorted by cluster, so this is rare
            ledger.rebates[label] += rebate
            label, rebate = np.uint32(near.label[i]), 0.0
        kept = max(distance, near.first[i])
        gain += ledger.weights[i] * (kept - distance)
        rebate += ledger.weights[i] * max(near.second[i] - kept, 0.0)
    ledger.rebates[label] += rebate
    slot, least = -1, gain - tolerance
    for start in range(0, len(ledger.medoids), LANES):
        if lane_bits(
            load(ledger.removal_costs, start) - load(ledger.rebates, start) < splat(least)
        ):
            for m in range(start, start + LANES):
                if ledger.removal_costs[m] - ledger.rebates[m] < least:
                    slot, least = m, ledger.removal_costs[m] - ledger.rebates[m]
        store(ledger.rebates, start, splat(0.0))
    return slot


@helper
def _swap(space: Space, ledger: _Ledger, pairs: Pairs, j: int, slot: int) -> None:
    near = ledger.near
    ledger.chosen[ledger.medoids[slot]], ledger.chosen[pairs.sites[j]] = False, True
    ledger.medoids[slot] = pairs.sites[j]
    n_stale = 0
    for i in range(len(ledger.weights)):
        if near.label[i] == slot or near.second_label[i] == slot:
            ledger.stale[n_stale] = i
            n_stale += 1
    # A row within reach of the newcomer finds its two nearest without measuring anything.
    for at in range(pairs.starts[j], pairs.starts[j + 1]):
        i, distance = int(pairs.rows[at]), np.float64(pairs.distances[at])
        if distance < near.second[i] and len(ledger.medoids) > 1:
            _book(ledger, i, -1.0)
            if near.label[i] == slot:
                near.label[i], near.first[i] = near.second_label[i], near.second[i]
            near.second_label[i], near.second[i] = -1, distance  # -1 marks it as settled
            if distance < near.first[i]:
                near.second_label[i], near.second[i] = near.label[i], near.first[i]
                near.label[i], near.first[i] = -1, distance
    unsettled = 0
    for i in ledger.stale[:n_stale]:
        ledger.stale[unsettled] = i
        unsettled += near.label[i] >= 0 and near.second_label[i] >= 0
    for at in range(pairs.starts[j], pairs.starts[j + 1]):
        i = int(pairs.rows[at])
        if near.label[i] < 0 or near.second_label[i] < 0:
            (near.label if near.label[i] < 0 else near.second_label)[i] = slot
            _book(ledger, i, 1.0)
    fresh = ledger.fresh
    find_two(space, ledger.stale[:unsettled], ledger.medoids, fresh)
    for at in range(unsettled):
        i = ledger.stale[at]
        _book(ledger, i, -1.0)
        near.label[i], near.first[i] = fresh.label[at], fresh.first[at]
        near.second_label[i] = fresh.second_label[at]
        near.second[i] = min(fresh.second[at], ledger.ceiling)
        _book(ledger, i, 1.0)


@kernel
def _descend(space: Space, ledger: _Ledger, pairs: Pairs, tolerance: float, most: int) -> None:
    """Make up to `most` swaps."""
    for i in range(len(ledger.weights)):
        _book(ledger, i, 1.0)
    quiet = 0
    for _ in range(_MOST_SWEEPS):
        for j in range(len(pairs.sites)):
            quiet += 1
            if not ledger.chosen[pairs.sites[j]]:
                slot = _best_swap(ledger, pairs, j, tolerance)
                if slot >= 0:
                    _swap(space, ledger, pairs, j, slot)
                    quiet, most = 0, most - 1
            if quiet >= len(pairs.sites) or most == 0:
                return


def _swapped(
    space: Space, weights: np.ndarray, pairs: Pairs, start: Solution, most: int, fixed: np.ndarray
) -> np.ndarray:
    k = len(start.medoids)
    near = Nearest(*(array.copy() for array in start.near))
    ceiling = np.inf if k > 1 else max(near.first.max(), float(pairs.distances.max(initial=0)))
    np.minimum(near.second, ceiling, out=near.second)
    chosen = np.zeros(space.n_sites, bool)
    chosen[start.medoids] = True
    removal_costs = np.concatenate([np.zeros(k), np.full(LANES, np.inf)])
    removal_costs[:k][np.isin(start.medoids, fixed)] = np.inf
    ledger = _Ledger(
        near, weights, float(ceiling), removal_costs, np.zeros(k + LANES), start.medoids.copy(),
        chosen, np.empty(len(weights), np.int64), room_for(len(weights)),
    )  # fmt: skip
    _descend(space, ledger, pairs, _LEAST_GAIN * start.cost / k, most)
    return ledger.medoids


def descend(
    space: Space, weights: np.ndarray, pairs: Pairs, start: Solution, fixed: np.ndarray = NONE_FIXED
) -> Solution:
    """A better solution, or `start` itself if no swap within the pairs improves it.

    Once medoids have moved, the pairs may miss a row that a swap affects, and so mislead the later
    swaps. The first is always right.
    """
    for most in (len(pairs.sites) * _MOST_SWEEPS, 1):
        medoids = _swapped(space, weights, pairs, start, most, fixed)
        if np.array_equal(medoids, start.medoids):
            break
        if (found := solution(space, weights, medoids)).cost < start.cost:
            return found
    return start


def settle(
    costs: Measured,
    weights: np.ndarray,
    found: Solution,
    sample_rows: int,
    times: int = 2,
    fixed: np.ndarray = NONE_FIXED,
) -> Solution:
    """Move each medoid to the best row of its cluster, while that lowers the cost.

    The sites of the space must start with its rows.
    """
    for _ in range(times):
        moved = recentre(costs.space, weights, found.near, len(found.medoids), 1, sample_rows)
        medoids = found.medoids.copy()
        free = ~np.isin(moved.members, medoids) & ~np.isin(medoids[moved.labels()], fixed)
        medoids[moved.labels()[free]] = moved.members[free]
        if not free.any():
            break
        if (rival := solution(costs.of(medoids), weights, medoids)).cost >= found.cost:
            break
        found = rival
    return found
