"""Let the metric learn what it must of the columns, such as their scales."""

from typing import NamedTuple

from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.metrics.scaling import Columns
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.runtime.passes import Block


class Survey(NamedTuple):
    def on_block(self, block: Block) -> Columns:
        return block.metric.survey(block.raw, block.positions, block.omit)

    def combine(self, left: Columns, right: Columns, node: Node, metric: Metric) -> Columns:
        return left.plus(right)


def _run(fit: Fit) -> None:
    runner = fit.runner
    runner.change(metric=runner.metric.learn(runner.run("Measuring columns", Survey())))


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["columns"]) if plan.dataset.metric.learns_columns else None
