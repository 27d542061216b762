"""The last pass of a fit: the exact cost, each cluster's figures, and what the report shows."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, silhouettes, tally, total
from dkmed.algorithms.nodes import Node
from dkmed.batches import Batch, evenly, join, take
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.pipeline.describe.members import Members, Quota
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.runtime.passes import Block

_SAMPLE_ROWS, _SAMPLE_CELLS = 2000, 2**20  # as many dots as a picture can show
_FAR_ROWS = 10


class Rows(NamedTuple):
    """A few rows, both as points and as they were given."""

    points: Points
    raw: Batch
    labels: np.ndarray
    costs: np.ndarray


class Description(NamedTuple):
    tally: Tally
    sizes: np.ndarray
    largest_costs: np.ndarray
    silhouette_sums: np.ndarray
    medoids: Rows
    sample: Rows
    farthest: Rows
    labels: np.ndarray  # empty unless they are kept
    unserved: np.ndarray  # how many rows no medoid can serve, and their weight
    members: Members


def _farthest(costs: np.ndarray) -> np.ndarray:
    least = np.partition(costs, -_FAR_ROWS)[-_FAR_ROWS] if len(costs) > _FAR_ROWS else 0
    far = np.flatnonzero(costs >= least)
    return far[np.argsort(-costs[far], kind="stable")[:_FAR_ROWS]]


def sample_positions(dataset: Dataset) -> np.ndarray:
    size = min(dataset.n_rows, _SAMPLE_ROWS, max(100, _SAMPLE_CELLS // dataset.metric.width))
    return evenly(size, dataset.n_rows)


class Describe(NamedTuple):
    medoids: Points
    sample: np.ndarray
    keep_labels: bool
    quota: Quota
    has_values: bool

    def on_block(self, block: Block) -> Description:
        points, weights = block.rows()
        near, unserved = block.nearest(self.medoids), np.zeros(2)
        if block.metric.row_kind.is_matrix and (lost := near.first == np.inf).any():
            unserved, served = np.array([lost.sum(), total(weights[lost])]), np.flatnonzero(~lost)
            points, weights = points.take(served), weights[served]
            near = take(near, served)
        k, offsets = self.medoids.size, points.positions - block.node.lo
        index = np.full(block.node.size, -1)
        index[offsets] = np.arange(points.size)

        def rows(which: np.ndarray) -> Rows:
            return Rows(
                points.take(which), block.raw[offsets[which]], near.label[which], near.first[which]
            )

        def rows_at(positions: np.ndarray) -> Rows:
            found = index[positions[slice(*np.searchsorted(positions, block.node))] - block.node.lo]
            return rows(found[found >= 0])

        largest = np.zeros(k)
        np.maximum.at(largest, near.label, near.first)
        labels = block.labels(self.medoids) if self.keep_labels else np.empty(0, np.int32)
        sums, sizes = tally(near, weights, k), np.bincount(near.label, minlength=k)
        kept, chances = self.quota.draw(
            block.node, sizes, sums.weights, points.positions, near.label, weights
        )
        values = (
            block.raw[offsets[kept]]
            if self.has_values
            else block.metric.distances(np.column_stack([near.first[kept], near.second[kept]]))
        )
        return Description(
            sums,
            sizes,
            largest,
            np.bincount(near.label, weights * silhouettes(near, k, block.metric.squared), k),
            rows_at(self.medoids.positions),
            rows_at(self.sample),
            rows(_farthest(near.first)),
            labels,
            unserved,
            Members(points.positions[kept], values, near.label[kept], weights[kept], chances),
        )

    def combine(
        self, left: Description, right: Description, node: Node, metric: Metric
    ) -> Description:
        far = join([left.farthest, right.farthest])
        sums, sizes = left.tally.plus(right.tally), left.sizes + right.sizes
        return Description(
            sums,
            sizes,
            np.maximum(left.largest_costs, right.largest_costs),
            left.silhouette_sums + right.silhouette_sums,
            join([left.medoids, right.medoids]),
            join([left.sample, right.sample]),
            take(far, _farthest(far.costs)),
            np.concatenate([left.labels, right.labels]),
            left.unserved + right.unserved,
            self.quota.join(node, sizes, sums.weights, left.members, right.members),
        )
