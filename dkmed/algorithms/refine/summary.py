"""A weighted summary of the rows, drawn one range at a time."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Nearest, Tally, total
from dkmed.metrics.points import Points, join

MOST_ROWS = 2**24  # in one range: an index must fit its part of the sort key
_GOLDEN = 0x9E3779B97F4A7C15


class Summary(NamedTuple):
    points: Points
    weights: np.ndarray
    labels: np.ndarray

    def plus(self, other: "Summary") -> "Summary":
        return Summary(
            join(self.points, other.points),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.labels, other.labels]),
        )

    def rescaled(self, whole: Tally) -> "Summary":
        """With each cluster at its true weight."""
        drawn = np.bincount(self.labels, self.weights, len(whole.weights))
        factors = np.divide(whole.weights, drawn, out=np.ones_like(drawn), where=drawn > 0)
        return self._replace(weights=self.weights * factors[self.labels])


def _by_place(near: Nearest) -> np.ndarray:
    """The rows by cluster, by the side of it that they lie on, and by distance."""
    distance = np.minimum(near.first, 1e38).astype(np.float32).view(np.int32) >> 18
    key = near.label.astype(np.int64) << 45 | (near.second_label.astype(np.int64) & 255) << 37
    # The index makes every key distinct, so that any sorting method gives the same order.
    key |= (distance.astype(np.int64) & 8191) << 24 | np.arange(len(key))
    return np.sort(key) & (MOST_ROWS - 1)


def draw(points: Points, weights: np.ndarray, near: Nearest, whole: Tally, size: int) -> Summary:
    """This range's part of about `size` rows, taken at even steps of cumulative importance.

    Half of a row's importance is its share of the cost, a quarter its share of the weight, and a
    quarter its share of its own cluster, so that rare groups are kept. `whole` is about all rows.
    """
    filled = whole.weights > 0
    per_weight = np.full(len(filled), 0.25 / total(whole.weights))
    per_weight[filled] += 0.25 / filled.sum() / whole.weights[filled]
    importance = weights * per_weight[near.label]
    if whole.cost > 0:
        importance += 0.5 * (weights * near.first / whole.cost)
    order = _by_place(near)
    chances = np.minimum(size * importance, 1.0)[order]
    # Each range starts elsewhere in its first step, or small ranges would all round the same way.
    offset = (int(points.positions[0]) + 1) * _GOLDEN % 2**64 / 2**64 if points.size else 0.0
    hit = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + offset), prepend=0.0))
    rows = order[hit]
    return Summary(points.take(rows), weights[rows] / chances[hit], near.label[rows])
