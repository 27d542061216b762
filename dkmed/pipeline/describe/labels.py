"""Store the labels in the read that measures them, though its blocks are not the store's chunks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.errors import UserError
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.runtime.passes import Block


class Unwritten(NamedTuple):
    """Runs of labels, by their first row, whose chunks are not yet whole."""

    runs: list[tuple[int, np.ndarray]]
    failure: UserError | None = None  # the fit goes on, since its medoids are worth having


@dataclass(frozen=True)
class WriteLabels:
    """Each chunk is written once, by the task that comes to hold all of it."""

    medoids: Points
    sink: Any

    def on_block(self, block: Block) -> Unwritten:
        return self._write([(block.node.lo, block.labels(self.medoids))])

    def combine(self, left: Unwritten, right: Unwritten, node: Node, metric: Metric) -> Unwritten:
        if failure := left.failure or right.failure:
            return Unwritten([], failure)
        runs: list[tuple[int, np.ndarray]] = []
        for lo, labels in left.runs + right.runs:
            if runs and runs[-1][0] + len(runs[-1][1]) == lo:
                lo, before = runs.pop()
                labels = np.concatenate([before, labels])
            runs.append((lo, labels))
        return self._write(runs)

    def _write(self, runs: list[tuple[int, np.ndarray]]) -> Unwritten:
        step, rest = self.sink.chunk_rows, []
        for lo, labels in runs:
            hi = lo + len(labels)
            start, stop = lo + -lo % step, hi if hi == self.sink.n_rows else hi - hi % step
            if start >= stop:
                rest.append((lo, labels))
                continue
            try:
                self.sink.write(start, labels[start - lo : stop - lo])
            except UserError as failure:
                return Unwritten([], failure)
            rest += [(lo, labels[: start - lo].copy()), (stop, labels[stop - lo :].copy())]
        return Unwritten([run for run in rest if len(run[1])])
