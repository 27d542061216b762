"""Merges that are judged by more rows than a block holds."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import full_merge
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.runtime.passes import Block
from dkmed.runtime.runner import Runner

PASSES_PER_MERGE = 5  # usually; the data decides


class Merge(NamedTuple):
    """One pass of a merge that is judged by all its rows."""

    alive: Points
    trial: full_merge.Trial
    keep: int
    fixed: tuple[int, ...] = ()  # of those alive

    def on_block(self, block: Block) -> full_merge.Evidence:
        points, weights = block.rows()
        return full_merge.gather(block.metric.between(points, self.alive), weights, self.trial)

    def combine(
        self, left: full_merge.Evidence, right: full_merge.Evidence, node: Node, metric: Metric
    ) -> full_merge.Evidence:
        return full_merge.combine(left, right)

    def finish(self, evidence: full_merge.Evidence) -> full_merge.Trial:
        return full_merge.advance(self.trial, evidence, self.keep, np.array(self.fixed, np.int64))


def merge_fully(
    runner: Runner,
    phase: str,
    starts: dict[Node, Points],
    keep: int,
    fixed: np.ndarray = NONE_FIXED,
) -> dict[Node, np.ndarray]:
    """Which centres survive at each node. The nodes share their passes."""
    trials = {node: full_merge.Trial.opening(centres.size) for node, centres in starts.items()}
    while pending := [node for node, trial in trials.items() if len(trial.alive) > keep]:
        work = []
        for node in pending:
            alive = starts[node].take(trials[node].alive)
            stay = tuple(np.flatnonzero(np.isin(alive.positions, fixed)).tolist())
            work.append((node, Merge(alive, trials[node], keep, stay)))
        trials.update(zip(pending, runner.run_each(phase, work), strict=True))
    return {node: trial.alive for node, trial in trials.items()}
