"""Weigh the root's centres by all rows, and put k of them in order."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, tally, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms, removal_bound
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.errors import InputError
from dkmed.metrics.base import LEAST_SQUARABLE, MOST_COST, Metric
from dkmed.metrics.points import Points
from dkmed.pipeline.stage import Fit, Root
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Block


class Project(NamedTuple):
    centres: Points

    def on_block(self, block: Block) -> Tally:
        points, weights = block.rows()
        near = two_nearest(block.metric.between(points, self.centres))
        return tally(near, weights, self.centres.size)

    def combine(self, left: Tally, right: Tally, node: Node, metric: Metric) -> Tally:
        return left.plus(right)


class Reach(NamedTuple):
    """The plain distance from a centre to the farthest row."""

    centre: Points

    def on_block(self, block: Block) -> np.ndarray:
        space = block.metric.unsquared().between(block.rows()[0], self.centre)
        return two_nearest(space).first.max(initial=0, keepdims=True)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return np.maximum(left, right)


def _check_scale(runner: Runner, centres: Points, served: Tally) -> None:
    """Refuse costs that could overflow, and squares that vanish and so pass for duplicates."""
    first, weight = centres.take(slice(1)), float(total(served.weights))
    span = float(two_nearest(runner.metric.between(centres, first)).first.max())
    if not served.cost + weight * span < 1e3 * MOST_COST:
        raise OverflowError
    if runner.metric.squared and served.cost <= LEAST_SQUARABLE**2 * weight:
        (reach,) = runner.run("Checking the scale", Reach(first))
        if 0 < reach < LEAST_SQUARABLE:
            raise InputError(
                f"all rows are within {reach:g} of one row, so their squared distances "
                "vanish: scale the data up."
            )


def extract(
    fit: Fit, centres: Points, pool: Points, bound: float, what: str = "complete rows"
) -> Root:
    runner, k = fit.runner, fit.plan.k
    metric = runner.metric
    fit.plan.options.check_k(min(centres.size, k), what)
    served: Tally = runner.run("Weighing the centres", Project(centres))
    if not served.weights.any():
        raise InputError("all weights are zero: give at least one row a positive weight.")
    _check_scale(runner, centres, served)
    bound = max(
        bound, removal_bound(np.array(served.removal_costs), served.cost, Terms.of(metric, k))
    )
    order = mettu_plaxton(metric.among(centres), served.weights, k, metric.assumed_power > 1)
    return Root(centres, served, order, centres.positions, pool, bound)
