"""Weigh the root's centres by all rows, and take k of them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, tally, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms, removal_bound
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.algorithms.refine.start import survivors
from dkmed.errors import InputError
from dkmed.metrics.base import LEAST_SQUARABLE, MOST_COST, Metric
from dkmed.metrics.points import Points
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import SURELY_LESS, Fit, Stage
from dkmed.runtime.passes import Block
from dkmed.runtime.runner import Runner


class Project(NamedTuple):
    centres: Points

    def on_block(self, block: Block) -> Tally:
        return tally(block.nearest(self.centres), block.rows()[1], self.centres.size)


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


def could_overflow(metric: Metric, centres: Points, cost: float, weight: float) -> bool:
    span = metric.tariff.price
    if not metric.columns_are_sites:
        span = float(two_nearest(metric.among(centres), np.arange(1)).first.max())
    return not cost + weight * span < 1e3 * MOST_COST


def _check_scale(runner: Runner, centres: Points, served: Tally) -> None:
    """Refuse costs that could overflow, and squares that vanish and so pass for duplicates."""
    first, weight = centres.take(slice(1)), float(total(served.weights))
    if could_overflow(runner.metric, centres, served.cost, weight):
        raise OverflowError
    if runner.metric.squared and served.cost <= LEAST_SQUARABLE**2 * weight:
        (reach,) = runner.run("Checking the scale", Reach(first))
        if 0 < reach < LEAST_SQUARABLE:
            raise InputError(
                f"all rows are within {reach:g} of one row, so their squared distances vanish",
                "scale the data up",
            )


def least_cost(served: Tally, kept: np.ndarray) -> float:
    """Of some of the centres: losing several costs no less than losing each alone."""
    return served.cost + total(np.delete(served.removal_costs, kept))


def _weigh(fit: Fit) -> Tally:
    runner, root = fit.runner, fit.root
    if (centres := fit.with_kept(root.centres)) is not root.centres:
        root = root._replace(centres=centres, extracted=None)
    served: Tally = runner.run("Weighing possible medoids", Project(root.centres))
    if not served.weights.any():
        raise InputError("all weights are zero", "give at least one row a positive weight")
    _check_scale(runner, root.centres, served)
    terms = Terms.of(runner.metric, fit.plan.k)
    bound = max(root.bound, removal_bound(np.array(served.removal_costs), served.cost, terms))
    fit.root = root._replace(bound=bound)
    return served


def _extractor(fit: Fit, served: Tally) -> Callable[[int], np.ndarray]:
    """Mettu-Plaxton needs distances between sites, and knows no fixed ones or opening costs."""
    metric, centres, fixed = fit.runner.metric, fit.root.centres, fit.plan.fixed
    if (openings := fit.plan.openings) or metric.columns_are_sites:
        rows = fit.coreset()
        return lambda k: survivors(metric, rows.points, rows.weights, centres, k, fixed, openings)
    if len(fixed):
        return lambda k: survivors(metric, centres, served.weights, centres, k, fixed)
    given, squared = fit.root.extracted, metric.assumed_power > 1
    order = cache(lambda: mettu_plaxton(metric.among(centres), served.weights, fit.plan.k, squared))
    return lambda k: (order() if given is None else given)[:k]


def _with_openings(bound: float, plan: Plan) -> float:
    """The tree's bound is on k medoids or fewer, and more than k cost their opening alone."""
    if not plan.openings:
        return bound
    least = float(plan.openings.costs.min()) * SURELY_LESS
    return min(bound + least, (plan.k + 1) * least if plan.k < plan.openings.most else np.inf)


def _run(fit: Fit) -> None:
    served, metric, k = _weigh(fit), fit.runner.metric, fit.plan.k
    if fit.root.mended and (root := fit.root.mended(served, fit.root.bound)):
        fit.root = root
        served = _weigh(fit)
    fit.extract, fit.served = cache(_extractor(fit, served)), served
    if fit.polished is None:
        fit.medoids = fit.extraction(k)
    if metric.power and not metric.tariff.covers:
        fit.raise_bound(_with_openings(fit.root.bound, fit.plan))


def stage(plan: Plan) -> Stage:
    return Stage(_run, ["weigh"])
