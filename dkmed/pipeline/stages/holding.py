"""Under sizes, ask the first read for all the rows, or for an even sample of many counted ones."""

from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.estimate import cheap_rows
from dkmed.algorithms.sizes.problem import Problem
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Held, Stage
from dkmed.runtime.passes import Block

_ROOMY_SHARE = 8  # of the sample, for the rows whose own sizes are the widest


class Sample(NamedTuple):
    points: Points
    weights: np.ndarray
    figures: np.ndarray  # the count of all complete rows, and their heaviest weight


class Hold(NamedTuple):
    share: float
    wanted: np.ndarray  # positions

    def on_block(self, block: Block) -> Sample:
        points, weights = block.rows()
        kept = (batches.lots(points.positions) < self.share) | np.isin(
            points.positions, self.wanted
        )
        figures = np.array([points.size, weights.max(initial=0)])
        return Sample(points.take(kept), weights[kept], figures)

    def combine(self, left: Sample, right: Sample, node: Node, metric: Metric) -> Sample:
        (count, heaviest), (more, other) = left.figures, right.figures
        return batches.join([left, right])._replace(
            figures=np.array([count + more, max(heaviest, other)])
        )


def _run(fit: Fit) -> None:
    plan, sizes, count = fit.plan, fit.plan.sizes, fit.plan.sizes_effort.held_rows
    assert sizes
    wanted = np.arange(0)
    if plan.sites is None and count < plan.root.size:
        for values in (sizes.least, -sizes.most, *(plan.openings or ())[:1]):
            if len(values) > 1:
                wanted = np.union1d(wanted, cheap_rows(values, count // _ROOMY_SHARE + 1))
    taken = fit.runner.along(Hold(count / plan.root.size, wanted))

    def held() -> Held:
        (rows, weights, (n_rows, heaviest)), demand = taken(), plan.dataset.demand
        demands = np.ones(rows.size) if demand is None else demand[rows.positions]
        sites, share = None if plan.sites is None else fit.root.pool, rows.size / n_rows
        terms = sizes.scaled(share), plan.fixed, plan.openings
        problem = Problem(fit.runner.metric, rows, weights / share, demands, sites, *terms)
        return Held(problem, int(n_rows), float(heaviest))

    fit.held = held


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["hold"], reads=0) if plan.sizes else None
