"""What a pass is, and the block that it is given."""

import typing
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from dkmed.algorithms.nearest import Nearest, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.service import Service
from dkmed.batches import Batch
from dkmed.errors import WeightError
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.runtime.checkpoint import digest


class Block:
    """The passes of one read share a block, and what it has worked out for any of them."""

    def __init__(
        self, metric: Metric, omit: bool, node: Node, raw: Batch, raw_weights: np.ndarray | None,
        given_labels: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self.metric, self.omit, self.given_labels = metric, omit, given_labels
        self.node, self.raw, self.raw_weights = node, raw, raw_weights
        self.positions = np.arange(node.lo, node.hi)
        self._rows: tuple[Points, np.ndarray] | None = None
        self._nearest: dict[Any, Nearest] = {}
        self._services: dict[bytes, Service] = {}

    def rows(self) -> tuple[Points, np.ndarray]:
        """The points that are not omitted, and their weights."""
        if self._rows is None:
            points = self.metric.prepare(self.raw, self.positions, self.omit)
            self._rows = points, self._weights(points)
        return self._rows

    def nearest(self, centres: Points) -> Nearest:
        """With what the rows pay while the fit works."""
        return self._ranked(self.metric, centres)

    def service(self, medoids: Points) -> Service:
        """The one place that decides which medoid serves a row: its nearest, or the one given."""
        if (key := medoids.positions.tobytes()) not in self._services:
            plain, tariff, points = self.metric.plain(), self.metric.tariff, self.rows()[0]
            service = Service.by_nearest(self._ranked(plain, medoids), tariff)
            if self.given_labels is not None:
                labels = self.given_labels[points.positions - self.node.lo]
                service = service.given(labels, plain.between(points, medoids), tariff)
            self._services[key] = service
        return self._services[key]

    def labels(self, medoids: Points) -> np.ndarray:
        """For every row; one that is not served has -1."""
        labels = np.full(self.node.size, -1, np.int32)
        labels[self.rows()[0].positions - self.node.lo] = self.service(medoids).labels
        return labels

    def _ranked(self, metric: Metric, centres: Points) -> Nearest:
        if (key := (centres.positions.tobytes(), metric.tariff)) not in self._nearest:
            self._nearest[key] = two_nearest(metric.between(self.rows()[0], centres))
        return self._nearest[key]

    def _weights(self, points: Points) -> np.ndarray:
        if self.raw_weights is None:
            return np.ones(points.size)
        weights = np.array(self.raw_weights[:, 0], np.float64)
        if points.size < self.node.size:
            weights = weights[points.positions - self.node.lo]
        if (bad := ~((weights >= 0) & (weights < np.inf))).any():
            weight = weights[bad.argmax()]
            fault = "NaN" if np.isnan(weight) else "negative" if weight < 0 else "infinite"
            row, remedy = points.positions[bad.argmax()], "weights must be finite and not negative"
            raise WeightError.at("the weight of ", row, f" is {fault}", remedy)
        return weights


class Pass(Protocol):
    """A named tuple of arrays and numbers, as is each result, so that a checkpoint can hold it.

    One that is made for its effect is of another class, and is never stored. Two results are put
    together by the pass's `combine(left, right, node, metric)`, else by their own `plus`, else end
    to end. It may also have `finish(result)`, which a worker applies to the result of the whole.
    """

    def on_block(self, block: Block) -> Any: ...


@cache
def _returned(kind: Any, method: str) -> Any:
    return typing.get_type_hints(getattr(kind, method))["return"]


def result_type(step: Pass, finished: bool) -> Any:
    return _returned(
        step.__class__, "finish" if finished and hasattr(step, "finish") else "on_block"
    )


class Digest(NamedTuple):
    """The hash of the data, by which a checkpoint knows it."""

    def on_block(self, block: Block) -> str:
        costs = None
        if block.node.lo == 0:
            costs = block.metric.fingerprint(block.raw, block.positions, block.omit)
        return digest(block.raw, block.raw_weights, costs)

    def combine(self, left: str, right: str, node: Node, metric: Metric) -> str:
        return digest(left, right)
