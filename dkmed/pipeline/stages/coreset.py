"""Draw the rows on which the driver searches, in the same read as the tree."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.coreset import Coreset, anchors_among, draw_from_block, share_of
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, join
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.pipeline.stages.named_sites import own_sites
from dkmed.runtime.passes import Block


class Draw(NamedTuple):
    k: int
    size: int
    n_rows: int
    anchors: Points | None = None  # sites to judge the rows by, where they cannot judge each other

    def on_block(self, block: Block) -> Coreset:
        size = share_of(self.size, block.node.size, self.n_rows)
        return draw_from_block(block.metric, *block.rows(), self.k, size, self.anchors)

    def combine(self, left: Coreset, right: Coreset, node: Node, metric: Metric) -> Coreset:
        return left.merged(right, share_of(self.size, node.size, self.n_rows))


class DrawClients(Draw):
    """Of a matrix of costs. Its name keeps it from an older checkpoint's draw of idle rows."""


class Gather(NamedTuple):
    """Small data is its own coreset."""

    def on_block(self, block: Block) -> Coreset:
        return Coreset.whole(*block.rows())


class Dearest(NamedTuple):
    """The row of a matrix of costs that has the largest, which a coreset may miss."""

    def on_block(self, block: Block) -> Points:
        return _dearest(block.rows()[0])

    def combine(self, left: Points, right: Points, node: Node, metric: Metric) -> Points:
        return _dearest(join(left, right))


def _dearest(rows: Points) -> Points:
    costs = np.asarray(rows.values)
    return rows.take(np.array([costs.argmax() // costs.shape[1]])) if rows.size else rows


def _or_any_row(drawn: Coreset, row: Points) -> Coreset:
    """If no row cares which site serves it, any stands for all."""
    return drawn if drawn.points.size else Coreset.whole(row, np.ones(row.size))


def ask_for_coreset(fit: Fit) -> None:
    plan = fit.plan
    step: Any = Draw(plan.k, plan.effort.drawn_rows, plan.root.size)
    if plan.sites is not None and fit.runner.metric.columns_are_sites:
        anchors = own_sites(fit, plan.sites[anchors_among(plan.n_sites, plan.k)])
        step = DrawClients(*step)._replace(anchors=anchors)
    step = Gather() if plan.holds_all_rows else step
    fit.coreset = drawn = cache(fit.runner.along(step))
    if fit.runner.metric.columns_are_sites and not plan.holds_all_rows:
        fit.dearest = dearest = cache(fit.runner.along(Dearest()))
        fit.coreset = lambda: _or_any_row(drawn(), dearest())


def stage(plan: Plan) -> Stage | None:
    return Stage(ask_for_coreset, ["draw"], reads=0) if plan.has_coreset else None
