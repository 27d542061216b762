"""A bounded sample of each cluster's rows, drawn while the clusters are measured.

A row is kept if a number made from its position is below its chance. Chances only fall on the way
up the tree, so the rows of a node are among those of its children.
"""

from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.algorithms.nodes import Node
from dkmed.batches import Batch
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.results.traits.sample import FEWEST_ROWS

_ROWS = 20_000  # a median of 20 clusters is then within a few percentiles
_ROWS_EACH = 20  # for a large k, if there is room
_BYTES, _BYTES_BESIDE = 2**23, 28  # of all rows; and of the figures that go with one
_SLACK = 2  # times its share for a node, since it may hold more than its share of a cluster
_LEAST_SHARE = 1 / 16  # a cluster that lies in one block still gets so much of its quota


class Members(NamedTuple):
    positions: np.ndarray
    rows: Batch
    labels: np.ndarray
    weights: np.ndarray
    chances: np.ndarray  # of having been kept


def _row_bytes(dataset: Dataset) -> int:
    """Two distances stand for a row that has no values of its own."""
    has_values = dataset.metric.display().form.has_values
    return _BYTES_BESIDE + (dataset.rows.row_bytes if has_values else 16)


def sample_bytes(dataset: Dataset) -> int:
    """At the peak: two nodes' rows with their slack, and the copy that joins them."""
    return 2 * _SLACK * min(_BYTES, dataset.n_rows * _row_bytes(dataset))


class Quota(NamedTuple):
    each: float  # rows of a cluster; uneven weights may double it
    n_rows: int

    @classmethod
    def of(cls, dataset: Dataset, k: int) -> "Quota":
        most = min(max(_ROWS, _ROWS_EACH * k), _BYTES // _row_bytes(dataset))
        if dataset.n_rows <= most:
            return cls(np.inf, dataset.n_rows)
        return cls(most / k if most >= FEWEST_ROWS * k else 0.0, dataset.n_rows)

    def draw(
        self, node: Node, sizes: np.ndarray, totals: np.ndarray, positions: np.ndarray,
        labels: np.ndarray, weights: np.ndarray, before: np.ndarray | float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Which rows stay, and their chances. `sizes` and `totals` are of the node's clusters."""
        if self.each == np.inf:
            return np.arange(len(labels)), np.ones(len(labels))
        share = min(1.0, max(_SLACK * node.size / self.n_rows, _LEAST_SHARE))
        quota = max(self.each * share, min(self.each, _ROWS_EACH))
        # A small cluster is kept whole, and so is a row that holds much of its cluster's weight.
        by_count = (quota / np.maximum(sizes, 1))[labels]
        by_weight = weights / np.where(totals > 0, totals, 1)[labels] * quota
        chances = np.minimum(np.maximum(by_count, by_weight), before)
        kept = np.flatnonzero(batches.lots(positions) < chances)
        return kept, chances[kept]

    def join(
        self, node: Node, sizes: np.ndarray, totals: np.ndarray, left: Members, right: Members
    ) -> Members:
        parts = []
        for side in (left, right):
            figures = side.positions, side.labels, side.weights, side.chances
            kept, chances = self.draw(node, sizes, totals, *figures)
            if len(kept) < len(side.labels):
                side = batches.take(side, kept)
            parts.append(side._replace(chances=chances))
        return batches.join(parts)
