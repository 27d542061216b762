"""A weighted coreset of the rows: drawn from each block, and thinned on the way up the tree."""

import math
from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.algorithms.nearest import Nearest, two_nearest
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points, join
from dkmed.simd.jit import kernel

MOST_ROWS = 2**24  # in one range: an index must fit its part of the sort key
_GOLDEN = 0x9E3779B97F4A7C15
_LEAST_ANCHORS = 16
_ANCHOR_COLUMNS = 512  # for a row: wide rows are about as far from each anchor, so a few will do
_STRATA_COLUMNS, _LEAST_STRATA = 2**15, 256  # likewise for the clusters that a draw evens out
_REFILLS = 8  # rounds in which the chances that certain rows cannot use go to the others


class Coreset(NamedTuple):
    """Rows in an order in which neighbours are alike, so that even steps through it are fair."""

    points: Points
    weights: np.ndarray
    costs: np.ndarray  # from a centre of its own block
    rarities: np.ndarray  # 1 / the weight of that centre's cluster

    @classmethod
    def whole(cls, points: Points, weights: np.ndarray) -> "Coreset":
        return cls(points, weights, np.empty(0), np.empty(0))

    def merged(self, other: "Coreset", size: int) -> "Coreset":
        """About `size` rows of the two. Only those are copied."""
        mine, both = self.points.size, self.points.size + other.points.size
        if both <= size:
            return batches.join([self, other])
        places = np.concatenate([self.points.positions, other.points.positions])
        arrays = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        drawn = _draw(Coreset(_stand_ins(places), *arrays), np.arange(both), size)
        kept = np.asarray(drawn.points.values)
        halves = self.points.take(kept[kept < mine]), other.points.take(kept[kept >= mine] - mine)
        return drawn._replace(points=join(*halves))


def _stand_ins(positions: np.ndarray) -> Points:
    """Points whose values are their indices, so that a draw says which it kept."""
    return Points(positions, np.arange(len(positions)))


@kernel
def _chances(
    weights: np.ndarray, costs: np.ndarray, rarities: np.ndarray, size: int, out: np.ndarray
) -> None:
    """Half of a row's importance is its share of the cost, a quarter its share of the weight, and
    a quarter its share of its own cluster, so that rare groups are kept."""
    weight = cost = rarity = 0.0
    for i in range(len(out)):
        weight += weights[i]
        cost += weights[i] * costs[i]
        rarity += weights[i] * rarities[i]
    rest = 0.0
    for i in range(len(out)):
        out[i] = weights[i] / weight if 0 < weight < np.inf else np.float64(weights[i] > 0)
        out[i] += 2 * (weights[i] * costs[i] / cost) if 0 < cost < np.inf else 0.0
        out[i] += weights[i] * rarities[i] / rarity if 0 < rarity < np.inf else 0.0
        rest += out[i]
    # Far outliers may have most of the importance, and each can be drawn only once.
    certain, factor = 0, 0.0
    for _ in range(_REFILLS):
        if not (rest > 1e-200 and certain < size):
            break
        factor, before, certain, rest = (size - certain) / rest, certain, 0, 0.0
        for i in range(len(out)):
            certain += out[i] * factor >= 1
            rest += 0.0 if out[i] * factor >= 1 else out[i]
        if certain <= before + size // 100:
            break
    for i in range(len(out)):
        out[i] = min(out[i] * factor, 1.0)


@kernel
def _even_steps(chances: np.ndarray, order: np.ndarray, reached: float, out: np.ndarray) -> int:
    count = 0
    for i in order:
        reached += chances[i]
        out[count] = i
        count += reached >= count + 1
    return count


def _draw(rows: Coreset, order: np.ndarray, size: int) -> Coreset:
    """About `size` rows, at even steps of their cumulative chances."""
    chances, kept = np.empty(len(order)), np.empty(len(order), np.int64)
    _chances(*(np.require(array, requirements="W") for array in rows[1:]), size, chances)
    # Each range starts elsewhere in its first step, or small ranges would all round the same way.
    offset = (int(rows.points.positions[0]) + len(order)) * _GOLDEN % 2**64 // 2**11 / 2**53
    kept = kept[: _even_steps(chances, order, offset, kept)]
    kept = kept[chances[kept] > 0]
    with np.errstate(over="ignore"):  # the extraction refuses such weights
        return batches.take(rows, kept)._replace(weights=rows.weights[kept] / chances[kept])


def _by_place(near: Nearest) -> np.ndarray:
    """The rows by cluster, by the side of it that they lie on, and by distance."""
    distance = np.minimum(near.first, 1e38).astype(np.float32).view(np.int32) >> 18
    key = near.label.astype(np.int64) << 45 | (near.second_label.astype(np.int64) & 255) << 37
    # The index makes every key distinct, so that any sorting method gives the same order.
    key |= (distance.astype(np.int64) & 8191) << 24 | np.arange(len(key))
    return np.sort(key) & (MOST_ROWS - 1)


def draw(points: Points, weights: np.ndarray, near: Nearest, size: int) -> Coreset:
    """About `size` of these rows, spread over the clusters of `near`."""
    served = np.bincount(near.label, weights)
    with np.errstate(all="ignore"):
        rarities = np.where(served > 0, np.minimum(1 / served, 1e300), 0)[near.label]
    rows = Coreset(points, weights, near.first, rarities)
    order = _by_place(near)
    return batches.take(rows, order) if points.size <= size else _draw(rows, order, size)


def rows_that_matter(metric: Distance, rows: Points, weights: np.ndarray) -> np.ndarray:
    """Where rows are not sites. The others pay the same whatever is chosen."""
    return metric.matter(rows) & (weights > 0)


def anchors_among(n_sites: int, k: int) -> np.ndarray:
    """Evenly spaced sites are centres enough: a group that they miss shows by its cost."""
    count = min(max(k, _LEAST_ANCHORS), n_sites)
    return batches.evenly(count, n_sites)


def draw_from_block(
    metric: Distance, points: Points, weights: np.ndarray, k: int, size: int,
    anchors: Points | None = None,
) -> Coreset:  # fmt: skip
    if anchors and not (matter := rows_that_matter(metric, points, weights)).all():
        points, weights = points.take(matter), weights[matter]
    if not points.size:
        return Coreset.whole(points, weights)
    count = min(k, int(_ANCHOR_COLUMNS / metric.expense))
    anchors = anchors or points.take(anchors_among(points.size, count))
    return draw(points, weights, two_nearest(metric.between(points, anchors)), size)


def share_of(size: int, rows: int, all_rows: int) -> int:
    """What a node keeps: more than its part, in case it holds much of the weight or the cost."""
    root = math.sqrt(rows / all_rows)
    return math.ceil(size * root * math.sqrt(root))  # the power 3/4, rounded alike everywhere


def by_clusters(metric: Distance, coreset: Coreset, centres: Points, size: int) -> Coreset:
    """About `size` of its rows, with each centre's cluster at the weight that it had."""
    if coreset.points.size <= size:
        return coreset
    if (matter := metric.matter(coreset.points)).any() and not matter.all():
        coreset = Coreset.whole(coreset.points.take(matter), coreset.weights[matter])
    count = min(centres.size, max(int(_STRATA_COLUMNS / metric.expense), _LEAST_STRATA))
    centres = centres.take(batches.evenly(count, centres.size))
    near = two_nearest(metric.between(coreset.points, centres))
    drawn = draw(_stand_ins(coreset.points.positions), coreset.weights, near, size)
    kept = np.asarray(drawn.points.values)
    labels = near.label[kept]
    had = np.bincount(near.label, coreset.weights, centres.size)
    has = np.bincount(labels, drawn.weights, centres.size)
    factors = np.divide(had, has, out=np.ones(centres.size), where=has > 0)
    return drawn._replace(points=coreset.points.take(kept), weights=drawn.weights * factors[labels])
