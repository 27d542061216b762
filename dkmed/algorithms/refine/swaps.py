"""Swap a medoid for a site while that lowers the cost."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.least import last_at_most, least_of
from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import NONE_FIXED, Nearest, total, two_nearest
from dkmed.algorithms.ranking import Ranking, rank
from dkmed.algorithms.refine.openings import FREE, opened
from dkmed.algorithms.refine.pairs import Pairs
from dkmed.algorithms.refine.shortlist import recentre
from dkmed.algorithms.skipping import pick
from dkmed.metrics.space import Space
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES

_MOST_SWEEPS = 12  # through the sites; a descent seldom takes half as many
_LEAST_GAIN = 1e-9  # of a cluster's cost: less could be rounding
_SETTLED = 200  # a sweep that swaps only one in so many medoids is the last
_FEW_MEDOIDS, _MOST_LINKS = 256, 1024  # to measure these takes as long as to follow those


class Solution(NamedTuple):
    cost: float
    medoids: np.ndarray  # sites of the space
    near: Nearest


def solution(
    space: Space, weights: np.ndarray, medoids: np.ndarray, openings: np.ndarray = FREE
) -> Solution:
    near = two_nearest(space, medoids)
    return Solution(total(weights * near.first) + total(opened(openings, medoids)), medoids, near)


class _Chains(NamedTuple):
    """Rings of links. Row i has the links 2i and 2i + 1, in the rings of its two medoids.

    The link 2n + m heads the ring of medoid m.
    """

    ahead: np.ndarray
    behind: np.ndarray
    owners: np.ndarray


class _Ledger(NamedTuple):
    near: Nearest
    weights: np.ndarray
    ceiling: float  # stands in for the second medoid when there is only one
    removal_costs: np.ndarray  # less the opening costs, and padded with infinity
    rebates: np.ndarray  # how much of each removal cost the site at hand would save
    medoids: np.ndarray
    chosen: np.ndarray  # for each site of the space
    openings: np.ndarray  # likewise
    chains: _Chains
    stale: np.ndarray
    fresh: Ranking  # of the stale rows
    listed: np.ndarray  # room for some medoids' labels
    their_sites: np.ndarray
    is_listed: np.ndarray


@inline
def _book(ledger: _Ledger, i: int, sign: float) -> None:
    near = ledger.near
    ledger.removal_costs[near.label[i]] += (
        sign * ledger.weights[i] * (near.second[i] - near.first[i])
    )


@helper
def _enter(ledger: _Ledger, i: int) -> None:
    """Book a row, and chain it to the medoids that it now has."""
    _book(ledger, i, 1.0)
    ahead, behind, owners = ledger.chains
    one, other = ledger.near.label[i], ledger.near.second_label[i]
    if owners[2 * i] == other or owners[2 * i + 1] == one:
        one, other = other, one
    for link in range(2 * i, 2 * i + 2):
        if owners[link] != one:
            ahead[behind[link]], behind[ahead[link]] = ahead[link], behind[link]
            head = 2 * len(ledger.weights) + one
            ahead[link], behind[link], owners[link] = ahead[head], head, one
            behind[ahead[head]] = link
            ahead[head] = link
        one = other


@inline
def _best_swap(ledger: _Ledger, pairs: Pairs, j: int, cheapest: int, tolerance: float) -> int:
    """The medoid that site j should replace, or -1. One scan judges all of them."""
    near, costs, rebates = ledger.near, ledger.removal_costs, ledger.rebates
    label, gain, rebate, count = np.uint32(cheapest), 0.0, 0.0, np.uint64(0)
    for at in range(np.uint64(pairs.starts[j]), np.uint64(pairs.starts[j + 1])):
        i, distance = pairs.rows[at], np.float64(pairs.distances[at])
        if np.uint32(near.label[i]) != label:  # rows come sorted by cluster, so this is rare
            rebates[label] += rebate
            ledger.listed[count] = label
            label, rebate, count = np.uint32(near.label[i]), 0.0, count + np.uint64(1)
        kept = max(distance, near.first[i])
        gain += ledger.weights[i] * (kept - distance)
        rebate += ledger.weights[i] * max(near.second[i] - kept, 0.0)
    rebates[label] += rebate
    ledger.listed[count] = label
    slot, least = -1, gain - tolerance - ledger.openings[pairs.sites[j]]
    for at in range(count + np.uint64(1)):
        m = np.uint64(ledger.listed[at])
        if costs[m] - rebates[m] < least:
            slot, least = ledger.listed[at], costs[m] - rebates[m]
        rebates[m] = 0.0
    return slot


@inline
def _neighbours(ledger: _Ledger, slot: int) -> int:
    """List the medoids that may serve the rows of this one: of many, those within two steps.

    A medoid that is missed makes a row look costlier than it is, which misleads no swap.
    """
    listed, is_listed, (ahead, _, owners) = ledger.listed, ledger.is_listed, ledger.chains
    count, n_links = len(ledger.medoids), 2 * len(ledger.weights)
    if count <= _FEW_MEDOIDS:
        for m in range(count):
            listed[m] = m
        return count
    listed[0], is_listed[slot] = slot, True
    count, done, first_step, visited = 1, 0, 1, 0
    while done < first_step and visited < _MOST_LINKS:
        link = ahead[n_links + listed[done]]
        while link < n_links:
            listed[count] = owners[link ^ 1]
            count += not is_listed[listed[count]]
            is_listed[owners[link ^ 1]], link, visited = True, ahead[link], visited + 1
        first_step, done = first_step if done else count, done + 1
    for at in range(count):
        is_listed[listed[at]] = False
    return count


@helper
def _swap(space: Space, ledger: _Ledger, pairs: Pairs, j: int, slot: int) -> None:
    near, stale, n_links = ledger.near, ledger.stale, 2 * len(ledger.weights)
    ledger.chosen[ledger.medoids[slot]], ledger.chosen[pairs.sites[j]] = False, True
    openings = ledger.openings
    ledger.removal_costs[slot] += openings[ledger.medoids[slot]] - openings[pairs.sites[j]]
    ledger.medoids[slot] = pairs.sites[j]
    n_listed = _neighbours(ledger, slot)
    n_stale, link = 0, ledger.chains.ahead[n_links + slot]
    while link < n_links:
        stale[n_stale] = link >> 1
        n_stale, link = n_stale + 1, ledger.chains.ahead[link]
    # A row within reach of the newcomer finds its two nearest without measuring anything.
    for at in range(pairs.starts[j], pairs.starts[j + 1]):
        i, distance = np.int64(pairs.rows[at]), np.float64(pairs.distances[at])
        if distance < near.second[i] and len(ledger.medoids) > 1:
            _book(ledger, i, -1.0)
            if near.label[i] == slot:
                near.label[i], near.first[i] = near.second_label[i], near.second[i]
            near.second_label[i], near.second[i] = -1, distance  # -1 marks it as settled
            if distance < near.first[i]:
                near.second_label[i], near.second[i] = near.label[i], near.first[i]
                near.label[i], near.first[i] = -1, distance
    unsettled = 0
    for at in range(n_stale):
        i = stale[unsettled] = stale[at]
        unsettled += near.label[i] >= 0 and near.second_label[i] >= 0
    for at in range(pairs.starts[j], pairs.starts[j + 1]):
        i = np.int64(pairs.rows[at])
        if near.label[i] < 0 or near.second_label[i] < 0:
            (near.label if near.label[i] < 0 else near.second_label)[i] = slot
            _enter(ledger, i)
    fresh, labels, stale = ledger.fresh, ledger.listed[:n_listed], stale[:unsettled]
    sites = ledger.their_sites[: pick(ledger.medoids, labels, ledger.their_sites)]
    rank(space, stale, stale, sites, labels, fresh)
    for i in stale:
        _book(ledger, i, -1.0)
        near.label[i], near.first[i] = fresh.labels[i], fresh.costs[i]
        near.second_label[i] = fresh.labels[i + fresh.place_step]
        near.second[i] = min(fresh.costs[i + fresh.place_step], ledger.ceiling)
        _enter(ledger, i)


@kernel
def _descend(space: Space, ledger: _Ledger, pairs: Pairs, tolerance: float, most: int) -> None:
    """Make up to `most` swaps."""
    for i in range(len(ledger.weights)):
        _enter(ledger, i)
    quiet, k, costs, cheapest = 0, len(ledger.medoids), ledger.removal_costs, -1
    for _ in range(_MOST_SWEEPS):
        before = most
        for j in range(len(pairs.sites)):
            quiet += 1
            if cheapest < 0:
                cheapest = last_at_most(costs, np.int64(0), k, least_of(costs, np.int64(0), k))
            if not ledger.chosen[pairs.sites[j]]:
                slot = _best_swap(ledger, pairs, j, cheapest, tolerance)
                if slot >= 0:
                    _swap(space, ledger, pairs, j, slot)
                    quiet, most, cheapest = 0, most - 1, -1
            if quiet >= len(pairs.sites) or most == 0:
                return
        if before - most <= k // _SETTLED:
            return


def _swapped(
    space: Space, weights: np.ndarray, pairs: Pairs, start: Solution, most: int, fixed: np.ndarray,
    openings: np.ndarray,
) -> np.ndarray:  # fmt: skip
    n, k = len(weights), len(start.medoids)
    near = Nearest(*(array.copy() for array in start.near))
    ceiling = np.inf if k > 1 else max(near.first.max(), float(pairs.distances.max(initial=0)))
    if k == 1 and space.charge.address:  # the pairs lack those beyond the cap
        ceiling = float(space.no_costs.dtype.type(space.charge.price))
    np.minimum(near.second, ceiling, out=near.second)
    chosen = np.zeros(space.n_sites, bool)
    chosen[start.medoids] = True
    openings = openings if len(openings) else np.zeros(space.n_sites)
    removal_costs = np.concatenate([0 - openings[start.medoids], np.full(LANES, np.inf)])
    removal_costs[:k][np.isin(start.medoids, fixed)] = np.inf
    alone = np.arange(2 * n + k, dtype=np.int32)
    ledger = _Ledger(
        near, weights, float(ceiling), removal_costs, np.zeros(k + LANES), start.medoids.copy(),
        chosen, openings, _Chains(alone, alone.copy(), np.full(2 * n, -1, np.int32)),
        np.empty(2 * n, np.int64), Ranking.by_place(n, 2), np.empty(max(n, k) + 1, np.int64),
        np.empty(k, np.int64), np.zeros(k, bool),
    )  # fmt: skip
    _descend(space, ledger, pairs, _LEAST_GAIN * start.cost / k, most)
    return ledger.medoids


def descend(
    space: Space, weights: np.ndarray, pairs: Pairs, start: Solution,
    fixed: np.ndarray = NONE_FIXED, openings: np.ndarray = FREE,
) -> Solution:  # fmt: skip
    """A better solution, or `start` itself if no swap within the pairs improves it.

    Once medoids have moved, the pairs may miss a row that a swap affects, and so mislead the later
    swaps. The first is always right.
    """
    for most in (len(pairs.sites) * _MOST_SWEEPS, 1):
        medoids = _swapped(space, weights, pairs, start, most, fixed, openings)
        if np.array_equal(medoids, start.medoids):
            break
        if (found := solution(space, weights, medoids, openings)).cost < start.cost:
            return found
    return start


def settle(
    costs: Measured,
    weights: np.ndarray,
    found: Solution,
    sample_rows: int,
    times: int = 2,
    fixed: np.ndarray = NONE_FIXED,
    openings: np.ndarray = FREE,
) -> Solution:
    """Move each medoid to the best row of its cluster, while that lowers the cost.

    The sites of the space must start with its rows.
    """
    for _ in range(times):
        k = len(found.medoids)
        moved = recentre(costs.space, weights, found.near, k, 1, sample_rows, None, openings)
        medoids = found.medoids.copy()
        free = ~np.isin(moved.members, medoids) & ~np.isin(medoids[moved.labels()], fixed)
        medoids[moved.labels()[free]] = moved.members[free]
        if not free.any():
            break
        if (rival := solution(costs.of(medoids), weights, medoids, openings)).cost >= found.cost:
            break
        found = rival
    return found
