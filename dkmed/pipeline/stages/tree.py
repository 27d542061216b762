"""The paper's tree: from all the rows to the 2k centres at its root."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import tree
from dkmed.algorithms.paper.bound import merges_hold
from dkmed.algorithms.paper.tree import Shape, Survivors
from dkmed.metrics.base import Metric
from dkmed.pipeline.full_merges import PASSES_PER_MERGE, merge_fully
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.runtime.passes import Block
from dkmed.runtime.runner import Runner


class Climb(NamedTuple):
    shape: Shape

    def on_block(self, block: Block) -> Survivors:
        return tree.climb(block.metric, *block.rows(), block.node, self.shape)

    def combine(self, left: Survivors, right: Survivors, node: Node, metric: Metric) -> Survivors:
        return tree.merge_weighted(metric, left, right, node, self.shape)


def _full_tree(runner: Runner, plan: Plan) -> Survivors:
    shape = plan.shape._replace(judged_rows=plan.block_rows)
    blocks = plan.root.cut(plan.block_rows)
    found = runner.run_each("Finding possible medoids", [(node, Climb(shape)) for node in blocks])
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


def _run(fit: Fit) -> None:
    runner, plan = fit.runner, fit.plan
    checked = plan.options.merge == "checked"
    top: Survivors = (
        runner.run("Finding possible medoids", Climb(plan.shape))
        if checked
        else _full_tree(runner, plan)
    )
    plan.options.check_k(min(top.centres.size, plan.k), "complete rows")
    has_guarantee = not (runner.metric.tariff.covers or plan.openings)  # for the check to keep
    levels = plan.root.levels_above(plan.judged_rows) if checked and has_guarantee else 0

    def mended(served: Tally, bound: float) -> Root | None:
        if merges_hold(served.cost, top.judged_cost, levels, bound, runner.metric.assumed_power):
            return None
        runner.progress.say("A shortcut failed its check, so that step is redone on all rows.")
        full = _full_tree(runner, plan)
        return Root(full.centres, full.pool, max(bound, full.bound))

    fit.root = Root(top.centres, top.pool, top.bound, mended if levels else None)


def stage(plan: Plan) -> Stage | None:
    if plan.sites is not None or plan.options.algorithm != "restricted":
        return None
    if plan.options.merge == "checked":
        return Stage(_run, ["tree"])
    passes = ["tree", *["merge"] * (PASSES_PER_MERGE * plan.root.levels_above(plan.block_rows))]
    return Stage(_run, passes, len(passes) + plan.lone_reads)
