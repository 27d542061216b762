"""In place of the tree, where only some rows are sites."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, join
from dkmed.pipeline.merges import PASSES_PER_MERGE, merge_fully
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.runtime.passes import Block


class Fetch(NamedTuple):
    positions: np.ndarray  # ascending

    def on_block(self, block: Block) -> Points:
        wanted = self.positions[slice(*np.searchsorted(self.positions, block.node))]
        return block.metric.prepare(block.raw[wanted - block.node.lo], wanted, block.omit)

    def combine(self, left: Points, right: Points, node: Node, metric: Metric) -> Points:
        return join(left, right)


def _run(fit: Fit) -> None:
    """One merge, judged by every row: a site may be of use to rows far from it in the input."""
    runner, plan = fit.runner, fit.plan
    assert plan.sites is not None
    sites: Points = runner.run("Reading the candidates", Fetch(plan.sites))
    plan.options.check_k(min(sites.size, plan.k), "complete candidates")
    kept = merge_fully(runner, "Dropping candidates", {runner.root: sites}, 2 * plan.k)
    fit.root = Root(sites.take(kept[runner.root]), sites)


def stage(plan: Plan) -> Stage | None:
    if plan.sites is None:
        return None
    halvings = Node(0, plan.n_sites).levels_above(2 * plan.k)
    passes = ["candidates", *["merge"] * (PASSES_PER_MERGE * halvings)]
    return Stage(_run, passes, len(passes))
