"""The last pass of a fit: the exact cost, each cluster's figures, and what the report shows."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, tally, total
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.service import Service
from dkmed.batches import Batch, evenly, join, take
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.metrics.tariff import Status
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
    tally: Tally  # of the rows that are served, in plain costs
    sizes: np.ndarray
    largest_costs: np.ndarray
    silhouette_sums: np.ndarray
    medoids: Rows
    sample: Rows
    farthest: Rows
    labels: np.ndarray  # empty unless they are kept
    unserved: np.ndarray  # how many rows are left out, too far or with no route, and their weight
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
        (points, weights), service = block.rows(), block.service(self.medoids)
        k, positions, unserved = self.medoids.size, points.positions, np.zeros(2)
        shown = self._shown(block, service)
        if (lost := ~service.is_served).any():
            unserved, served = np.array([lost.sum(), total(weights[lost])]), np.flatnonzero(~lost)
            positions, weights, service = positions[served], weights[served], take(service, served)
        near, largest = service.near, np.zeros(k)
        np.maximum.at(largest, near.label, near.first)
        labels = block.labels(self.medoids) if self.keep_labels else np.empty(0, np.int32)
        sums, sizes = tally(near, weights, k), np.bincount(near.label, minlength=k)
        kept, chances = self.quota.draw(
            block.node, sizes, sums.weights, positions, near.label, weights
        )
        values = (
            block.raw[positions[kept] - block.node.lo]
            if self.has_values
            else block.metric.distances(np.column_stack([near.first[kept], near.second[kept]]))
        )
        return Description(
            sums,
            sizes,
            largest,
            np.bincount(near.label, weights * service.silhouettes(k, block.metric.squared), k),
            *shown,
            labels,
            unserved,
            Members(positions[kept], values, near.label[kept], weights[kept], chances),
        )

    def _shown(self, block: Block, service: Service) -> tuple[Rows, Rows, Rows]:
        """The medoids, the sample and the farthest. A row that is too far is shown, as -1."""
        points, costs, labels = block.rows()[0], service.near.first, service.labels
        placed = np.flatnonzero(service.status != Status.NO_ROUTE)
        index, offsets = np.full(block.node.size, -1), points.positions - block.node.lo
        index[offsets[placed]] = placed

        def rows(which: np.ndarray) -> Rows:
            return Rows(points.take(which), block.raw[offsets[which]], labels[which], costs[which])

        def rows_at(positions: np.ndarray) -> Rows:
            found = index[positions[slice(*np.searchsorted(positions, block.node))] - block.node.lo]
            return rows(found[found >= 0])

        farthest = placed[_farthest(costs[placed])]
        return rows_at(self.medoids.positions), rows_at(self.sample), rows(farthest)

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
