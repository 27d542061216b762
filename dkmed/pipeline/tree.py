"""The paper's tree: from all the rows to the 2k centres at its root."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import tree
from dkmed.algorithms.paper.bound import merges_hold
from dkmed.algorithms.paper.tree import Shape, Survivors
from dkmed.metrics.base import Metric
from dkmed.pipeline.extraction import extract
from dkmed.pipeline.merges import PASSES_PER_MERGE, merge_fully
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Block


class Climb(NamedTuple):
    shape: Shape

    def on_block(self, block: Block) -> Survivors:
        return tree.climb(block.metric, *block.rows(), block.node, self.shape)

    def combine(self, left: Survivors, right: Survivors, node: Node, metric: Metric) -> Survivors:
        return tree.merge_weighted(metric, left, right, node, self.shape)


def _full_tree(runner: Runner, plan: Plan) -> Survivors:
    shape = plan.shape._replace(judged_rows=plan.block_rows)
    blocks = plan.root.cut(plan.block_rows)
    found = runner.run_each("Building the tree", [(node, Climb(shape)) for node in blocks])
    done = dict(zip(blocks, found, strict=True))
    levels = [[plan.root]]
    while below := [child for node in levels[-1] if node not in done for child in node.children()]:
        levels.append(below)
    for height, level in enumerate(reversed(levels[:-1]), 1):
        united = {
            node: tree.unite(*map(done.pop, node.children())) for node in level if node not in done
        }
        starts = {node: both.centres for node, both in united.items()}
        phase = f"Merging level {height} of {len(levels) - 1}"
        for node, kept in merge_fully(runner, phase, starts, 2 * plan.k).items():
            done[node] = tree.thin(united[node], kept, np.zeros(len(kept)), node, shape)
    return done[plan.root]


def _root(fit: Fit) -> Root:
    runner, plan, bound = fit.runner, fit.plan, 0.0
    if plan.options.merge == "checked":
        top: Survivors = runner.run("Building the tree", Climb(plan.shape))
        root = extract(fit, top.centres, top.pool, top.bound)
        levels, power = plan.root.levels_above(plan.judged_rows), runner.metric.assumed_power
        if not levels or merges_hold(root.served.cost, top.judged_cost, levels, root.bound, power):
            return root
        runner.progress.say("The quick merges failed their check, so they are redone in full.")
        bound = root.bound
    top = _full_tree(runner, plan)
    return extract(fit, top.centres, top.pool, max(bound, top.bound))


def stage(plan: Plan) -> Stage | None:
    if plan.sites is not None or plan.options.algorithm != "restricted":
        return None
    levels = plan.root.levels_above(plan.block_rows) if plan.options.merge == "full" else 0
    passes = ["tree", *["merge"] * (PASSES_PER_MERGE * levels), "weigh"]
    return Stage(lambda fit: fit.start_from(_root(fit)), passes)
