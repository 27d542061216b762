"""What each site would earn at the dual's prices, if it kept to its sizes.

A site takes the rows that it earns most from for their demand. Letting it split one gives a bound
at once. Keeping all whole gives a better one for small clusters, by branching.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.refine.pairs import Pairs
from dkmed.algorithms.sizes.heaps import Queue, lower, take_least
from dkmed.simd.jit import helper, inline, kernel

_MOST_WHOLE, _MOST_BRANCHES = 600, 20_000  # rows that a site might take; steps for one site
_ROUGH, _SPLIT, _WHOLE = range(3)  # ever better bounds on a site's ρ


class Market(NamedTuple):
    weights: np.ndarray
    demands: np.ndarray
    prices: np.ndarray
    least: np.ndarray  # for each site of the space, as are the next five
    most: np.ndarray
    openings: np.ndarray
    is_fixed: np.ndarray
    own_rows: np.ndarray
    margins: np.ndarray  # what a unit of room was last worth
    filler: float  # a row that is not among a site's pairs costs it more for a unit of demand
    are_counted: bool


class Sack(NamedTuple):
    """Room for one site's rows."""

    queue: Queue
    found: np.ndarray  # its rows, as they come
    rows: np.ndarray  # the best first
    losses: np.ndarray
    shares: np.ndarray
    path: np.ndarray
    size: np.ndarray  # one number: the rows listed

    @classmethod
    def of(cls, size: int) -> "Sack":
        found, rows, path = np.zeros((3, size), np.int64)
        losses, shares = np.zeros((2, size))
        return cls(Queue.of(size), found, rows, losses, shares, path, np.zeros(1, np.int64))


@inline
def _left(market: Market, site: int) -> tuple[float, float, float]:
    """Its ρ, least and most, once it has taken its own row."""
    row, value = market.own_rows[site], market.openings[site]
    own = market.demands[row] if row >= 0 else 0.0
    value -= market.prices[row] if row >= 0 else 0.0
    return value, max(market.least[site] - own, 0.0), market.most[site] - own


@helper
def _rough(pairs: Pairs, market: Market, j: int) -> float:
    site = pairs.sites[j]
    (value, least, most), margin = _left(market, site), market.margins[site]
    for at in range(np.uint64(pairs.starts[j]), np.uint64(pairs.starts[j + 1])):
        i = pairs.rows[at]
        loss = (
            market.weights[i] * pairs.distances[at] - market.prices[i] + margin * market.demands[i]
        )
        value += min(loss, 0.0) * (i != market.own_rows[site])
    return value - margin * (most if margin > 0 else least) if most >= 0 else np.inf


@helper
def _split(pairs: Pairs, market: Market, j: int, sack: Sack, lists_all: bool) -> float:
    site, queue, size = pairs.sites[j], sack.queue, 0
    value, least, most = _left(market, site)
    for at in range(pairs.starts[j], pairs.starts[j + 1]):
        i = np.int64(pairs.rows[at])
        loss = market.weights[i] * pairs.distances[at] - market.prices[i]
        if (
            loss < (market.filler * market.demands[i] if least else 0.0)
            and i != market.own_rows[site]
        ):
            sack.found[size] = at
            lower(queue, size, loss / market.demands[i])
            size += 1
    load, count, margin = 0.0, 0, 0.0
    while queue.items[0]:
        item = take_least(queue)
        at, rate = sack.found[item], queue.keys[item]
        i = np.int64(pairs.rows[at])
        room, demand = (most if rate < 0 else least) - load, market.demands[i]
        share = 1.0 if demand <= room or not demand else max(room, 0.0) / demand
        margin = -rate if share < 1 and not margin and (rate < 0 or room > 0) else margin
        if not share and not (lists_all and rate < 0):
            break
        sack.rows[count], sack.shares[count] = i, share
        sack.losses[count] = market.weights[i] * pairs.distances[at] - market.prices[i]
        value, count = value + share * sack.losses[count], count + 1
        load = load + demand if share == 1 else max(load, most if rate < 0 else least)
    for item in range(size):
        queue.places[item] = 0
    queue.items[0], sack.size[0] = 0, count
    market.margins[site] = -market.filler if load < least else margin
    return value + market.filler * max(least - load, 0.0) if most >= 0 else np.inf


@helper
def _whole(market: Market, site: int, sack: Sack, split: float) -> float:
    """Depth first, taking a row before leaving it. It heeds only the upper bound."""
    (base, _, room), count = _left(market, site), sack.size[0]
    if not (market.margins[site] > 0 and count <= _MOST_WHOLE):
        return split
    best, value, depth, at = np.inf, 0.0, 0, 0
    kept, n_kept = sack.found, 0
    for _ in range(_MOST_BRANCHES):
        hope, left = value, room
        for other in range(at, count):
            demand = market.demands[sack.rows[other]]
            if demand > left:
                hope += sack.losses[other] * (left / demand)
                break
            hope, left = hope + sack.losses[other], left - demand
        if hope < best and at < count:
            while at < count and market.demands[sack.rows[at]] <= room:
                value, room = value + sack.losses[at], room - market.demands[sack.rows[at]]
                sack.path[depth], depth, at = at, depth + 1, at + 1
            at += 1
            continue
        if value < best and at >= count:
            best, n_kept = value, depth
            for step in range(depth):
                kept[step] = sack.path[step]
        if not depth:
            for other in range(count):
                sack.shares[other] = 0.0
            for other in kept[:n_kept]:
                sack.shares[other] = 1.0
            return max(base + best, split)
        depth -= 1
        at = sack.path[depth]
        value, room, at = value - sack.losses[at], room + market.demands[sack.rows[at]], at + 1
    return split


@helper
def _solved(pairs: Pairs, market: Market, j: int, sack: Sack, level: int) -> float:
    is_whole = level == _WHOLE and not market.are_counted
    value = _split(pairs, market, j, sack, is_whole)
    return _whole(market, pairs.sites[j], sack, value) if is_whole and value < np.inf else value


@kernel
def richest_sites(
    pairs: Pairs, market: Market, fewest: int, most: int, sack: Sack, queue: Queue,
    values: np.ndarray, served: np.ndarray,
) -> float:  # fmt: skip
    """The sum of the ρ that count. Each site gets a bound on its own, as good as that needs.

    `served` gets how often those sites take each row.
    """
    levels, result = np.empty(len(pairs.sites), np.int64), 0.0
    for j in range(len(pairs.sites)):
        values[j], levels[j] = _rough(pairs, market, j), _ROUGH
        lower(queue, j, -np.inf if market.is_fixed[pairs.sites[j]] else values[j])
    taken = 0
    while queue.items[0] and taken < most:
        j = take_least(queue)
        site, level = pairs.sites[j], min(levels[j] + 1, _WHOLE)
        is_fixed = market.is_fixed[site]
        if taken >= fewest and values[j] >= 0 and not is_fixed:
            break
        level = _WHOLE if is_fixed or market.are_counted else level
        values[j], levels[j] = _solved(pairs, market, j, sack, level), level
        is_next = not queue.items[0] or values[j] <= queue.keys[queue.items[1]]
        if not is_fixed and not (level == _WHOLE and is_next and (taken < fewest or values[j] < 0)):
            lower(queue, j, values[j])
            continue
        result, taken = result + values[j], taken + 1
        for at in range(sack.size[0]):
            served[sack.rows[at]] += sack.shares[at]
        if market.own_rows[site] >= 0:
            served[market.own_rows[site]] += 1
    return result
