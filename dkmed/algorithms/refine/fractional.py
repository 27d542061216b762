"""Prices for smooth data, from k medoids that are spread in fractions over many sites.

There the best prices make all sites earn about the same, and a price for each row has too much
freedom to settle. So only the fractions move: a row's price is its cost from the site at which the
nearest fractions add up to one, and a site that earns more than others gains a larger fraction.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.pairs import near_pairs
from dkmed.algorithms.sharing import spread
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.simd.jit import kernel

_BLOCK_ROWS = 2**13  # a row's number must fit the top of a sort key
_LEVELS = 2**16 - 1  # into which a row's limit is cut. Any prices give a bound, so these will do
_MOST_LISTED = 160  # sites for a row, which bounds the memory
# A fraction grows by the share by which its site earns too much. Twice this pace is unstable.
_PACE, _MOMENTUM, _MOST_EXCESS = 1.0, 0.9, 0.1
# The prices swing, so the pace falls by this share, and their running mean is kept: 0.5% of gap.
_STEPS, _SLOWING, _MEMORY = 64, 0.9, 0.05
_LEAST_FRACTION = 1e-4  # from which a site can still come back


class Lists(NamedTuple):
    """For a block of rows. Row i has sites[starts[i]:starts[i + 1]], the nearest first."""

    first_row: int
    in_reach: np.ndarray  # the sites of all its rows. `sites` counts through these
    starts: np.ndarray
    sites: np.ndarray  # uint32
    levels: np.ndarray  # uint16


def _listed(metric: Distance, rows: Points, sites: Points, limits: np.ndarray, lo: int) -> Lists:
    block = slice(lo, lo + _BLOCK_ROWS)
    spaces, limits = metric.both_ways(rows.take(block), sites), limits[block]
    keys, is_in_reach = [], np.zeros(sites.size, bool)
    for pairs in near_pairs(*spaces, np.arange(sites.size), limits, 4 * _MOST_LISTED * _BLOCK_ROWS):
        counts = np.diff(pairs.starts)
        is_in_reach[pairs.sites] = counts > 0
        levels = np.minimum(pairs.distances / limits[pairs.rows] * _LEVELS, _LEVELS)
        key = pairs.rows.astype(np.int64) << 48 | levels.astype(np.int64) << 32
        keys.append(key | np.repeat(pairs.sites, counts))
    key = np.sort(np.concatenate(keys))
    starts = np.searchsorted(key, np.arange(len(limits) + 1) << 48)
    if (counts := np.diff(starts)).max() > _MOST_LISTED:
        key = key[np.arange(len(key)) - np.repeat(starts[:-1], counts) < _MOST_LISTED]
        starts = np.searchsorted(key, np.arange(len(limits) + 1) << 48)
    places = (np.cumsum(is_in_reach) - 1).astype(np.uint32)[key & 2**32 - 1]
    return Lists(lo, np.flatnonzero(is_in_reach), starts, places, (key >> 32).astype(np.uint16))


@kernel
def _serve(
    lists: Lists, fractions: np.ndarray, units: np.ndarray, memory: float, means: np.ndarray,
    gains: np.ndarray,
) -> None:  # fmt: skip
    """Blend each row's price into its mean, and add up what the sites gain at those prices."""
    for i in range(len(lists.starts) - 1):
        lo, hi = np.uint64(lists.starts[i]), np.uint64(lists.starts[i + 1])
        end, served, row = lo, 0.0, np.uint64(lists.first_row + i)
        price = np.float64(lists.levels[hi - np.uint64(1)] if hi - lo == _MOST_LISTED else _LEVELS)
        while end < hi:
            served += fractions[lists.sites[end]]
            if served >= 1:
                price = np.float64(lists.levels[end])
                break
            end += np.uint64(1)
        means[row] += memory * (price * units[row] - means[row])
        for at in range(lo, end):
            gains[lists.sites[at]] += (price - lists.levels[at]) * units[row]


def _with_sum(fractions: np.ndarray, is_fixed: np.ndarray, k: int) -> np.ndarray:
    fractions = np.maximum(fractions, _LEAST_FRACTION)
    scale = (k - np.count_nonzero(is_fixed)) / total(fractions[~is_fixed])
    return np.where(is_fixed, 1, np.minimum(fractions * scale, 1))


def balanced(
    metric: Distance, rows: Points, weights: np.ndarray, limits: np.ndarray, sites: Points,
    fractions: np.ndarray, is_fixed: np.ndarray, k: int,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Better fractions, and the rows' prices. No row pays for a cost above its limit."""
    blocks = spread(partial(_listed, metric, rows, sites, limits), range(0, rows.size, _BLOCK_ROWS))
    units, prices, speeds = weights * limits / _LEVELS, np.zeros(rows.size), np.zeros(sites.size)

    def serve(fractions: np.ndarray, memory: float, lists: Lists) -> np.ndarray:
        own = np.zeros(len(lists.in_reach))
        _serve(lists, fractions[lists.in_reach], units, memory, prices, own)
        return own

    for step in range(_STEPS):
        fractions, gains = _with_sum(fractions, is_fixed, k), np.zeros(sites.size)
        found = spread(partial(serve, fractions, max(_MEMORY, 1 / (step + 1))), blocks)
        for lists, own in zip(blocks, found, strict=True):
            gains[lists.in_reach] += own
        free = np.where(is_fixed, 0, fractions)
        if not (usual := total(free * gains) / total(free)) > 0:
            break
        excess = np.clip(gains / usual - 1, -_MOST_EXCESS, _MOST_EXCESS)
        speeds = _MOMENTUM * speeds + _PACE * (1 - _SLOWING * step / _STEPS) * excess
        fractions = fractions * (2 + speeds) / (2 - speeds)  # like exp, whose bits vary by CPU
    return fractions, prices
