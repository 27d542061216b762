"""Each row's few cheapest medoids, once every medoid has a price for each unit of demand."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.sharing import pieces, spread
from dkmed.algorithms.sizes.problem import Rates, own_rows
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import inline, kernel
from dkmed.simd.vector import (
    LANES,
    lane_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    select,
    splat,
    store,
    widen,
)

PLACES = 7  # at a sample's prices, the right medoid is all but always among the six cheapest
_GOLDEN = 0.6180339887498949
_NOTICED = 1e-11  # of a row's cost and the prices: less could be rounding


class Lists(NamedTuple):
    """A line for each row, the cheapest first. Its last place holds a spare, whatever that costs.

    An empty place has the label -1, and the label k stands for being left out.
    """

    labels: np.ndarray
    costs: np.ndarray  # weighted, and without the prices

    @classmethod
    def empty(cls, n_rows: int, places: int, k: int) -> "Lists":
        labels = np.empty((n_rows, places), np.int16 if k < 2**15 - 1 else np.int32)
        return cls(labels, np.empty((n_rows, places)))


class Offer(NamedTuple):
    """All that is needed to list any rows."""

    medoids: Points
    prices: np.ndarray
    rates: Rates
    places: int

    def lists(
        self, metric: Distance, rows: Points, weights: np.ndarray, demands: np.ndarray,
        spares: np.ndarray,
    ) -> Lists:  # fmt: skip
        """A medoid that is one of the rows gets only itself."""
        space = metric.between(rows, self.medoids).plain
        out = Lists.empty(rows.size, self.places, self.medoids.size)
        own, sites = own_rows(rows, self.medoids), np.arange(self.medoids.size)
        own, spares = own[own >= 0], spares.astype(np.int32)
        spares[own] = np.flatnonzero(np.isin(self.medoids.positions, rows.positions[own]))
        given = sites, weights, demands, spares, self.prices, self.rates, out
        spread(
            lambda piece: _list(space, np.arange(*piece), *given),
            pieces(rows.size, space._replace(expense=space.expense + 64), rows.size * len(sites)),
        )
        out.labels[own], out.costs[own, 0] = -1, out.costs[own, -1]
        out.labels[own, 0] = spares[own]
        return out

    def would_move(self, lists: Lists, demands: np.ndarray) -> np.ndarray:
        """The rows whose spare, which is their own medoid, is not their cheapest."""
        prices = self.prices
        best, own = (lists.costs[:, at] + demands * prices[lists.labels[:, at]] for at in (0, -1))
        noise = _NOTICED * (lists.costs[:, -1] + demands * abs(prices).max())
        return np.flatnonzero((lists.labels[:, -1] >= 0) & (own > best + noise))


def scattered(numbers: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Labels in all but these proportions, blind to the costs. As spares they link all clusters."""
    ends = np.cumsum(loads)
    labels = np.searchsorted(ends, numbers * _GOLDEN % 1 * ends[-1], side="right")
    return np.minimum(labels, len(loads) - 1)


@inline
def _most_listed(priced: np.ndarray, count: int, depth: int, room: np.ndarray) -> Any:
    """For each lane: the cheapest of several lots are distinct, so they bound every place."""
    for at in range(depth):
        store(room, at * LANES, splat(np.inf))
    for lot in range(2 * depth):
        least = splat(np.inf)
        for j in range(lot, count, 2 * depth):
            least = minimum(load(priced, j * LANES), least)
        for at in range(depth):
            held = load(room, at * LANES)
            store(room, at * LANES, minimum(least, held))
            least = maximum(least, held)
    return load(room, (depth - 1) * LANES)


@kernel
def _list(
    space: Space, rows: np.ndarray, sites: np.ndarray, weights: np.ndarray, demands: np.ndarray,
    spares: np.ndarray, prices: np.ndarray, rates: Rates, out: Lists,
) -> None:  # fmt: skip
    k, depth = len(sites), out.labels.shape[1] - 1
    tile, room = new_tile(space, k), np.empty((depth + 2) * LANES, np.float64)
    costs, priced = np.empty((k + 1) * LANES, np.float64), np.empty((k + 1) * LANES, np.float64)
    found, counts = np.empty((LANES, k + 2), np.int32), np.empty(LANES, np.int64)
    for start in range(0, len(rows), LANES):
        count = fill(space, rows, start, sites, tile)
        for lane in range(LANES):
            row = rows[start + min(lane, count - 1)]
            room[lane], room[LANES + lane], counts[lane] = weights[row], demands[row], 0
            costs[k * LANES + lane] = max(weights[row], rates.lightest) * rates.price
        weight, demand = load(room, 0), load(room, LANES)
        for j in range(k):
            plain = widen(load(tile, j * LANES))
            paid = weight * minimum(plain, splat(rates.price))
            store(costs, j * LANES, select(plain <= splat(rates.reach), paid, splat(rates.barred)))
        for j in range(len(prices)):
            store(priced, j * LANES, load(costs, j * LANES) + demand * splat(prices[j]))
        most = _most_listed(priced, len(prices), depth, room)
        for j in range(len(prices)):
            bits = lane_bits(load(priced, j * LANES) <= most)
            while bits:
                lane, bits = lowest_bit(bits), bits & bits - 1
                found[lane, counts[lane]] = j
                counts[lane] += 1
        for lane in range(count):
            row, labels, listed = rows[start + lane], found[lane], 0
            for j in labels[: counts[lane]]:
                value, at = priced[j * LANES + lane], listed
                while at and room[at - 1] > value:
                    room[at], labels[at], at = room[at - 1], labels[at - 1], at - 1
                room[at], labels[at], listed = value, j, min(listed + 1, depth)
            labels[depth] = spares[row]
            for at in range(depth + 1):
                out.labels[row, at], out.costs[row, at] = (
                    labels[at],
                    costs[labels[at] * LANES + lane],
                )
