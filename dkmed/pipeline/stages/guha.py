"""In place of the tree: Guha's hierarchy."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.paper import guha
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.runtime.passes import Block


class Guha(NamedTuple):
    counts: tuple[int, ...]
    k: int

    def on_block(self, block: Block) -> guha.Weighted:
        rows = guha.Weighted(*block.rows())
        return guha.solve(block.metric, rows, block.node, list(self.counts), self.k)


def _run(fit: Fit) -> None:
    runner, plan, options = fit.runner, fit.plan, fit.plan.options
    k, metric = plan.k, runner.metric
    counts = guha.fan_outs(plan.root.size, k, options.delta)
    # With a single node, its one "child" keeps every row.
    step = Guha(tuple(counts[1:]), k if counts else plan.root.size)
    children = guha.split(plan.root, counts[0] if counts else 1)
    below = guha.pile(
        runner.run_each("Finding possible medoids", [(node, step) for node in children], whole=True)
    )
    options.check_k(min(below.points.size, k), "complete rows")
    # The answer is the first k; the rest give the projection some removal costs to bound with.
    order = mettu_plaxton(
        metric.among(below.points), below.weights, 2 * k, metric.assumed_power > 1
    )
    chosen = np.searchsorted(np.sort(order), order[:k])
    fit.root = Root(below.points.take(np.sort(order)), below.points, extracted=chosen)


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["tree"], 1 + plan.lone_reads) if plan.options.algorithm == "guha" else None
