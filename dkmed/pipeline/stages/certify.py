"""The dual's bound, with any better medoids that turn up on the way."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.refine.pricing import all_earnings
from dkmed.algorithms.refine.proof import earnings_of, prove
from dkmed.algorithms.refine.proof_effort import (
    ALWAYS_CERTIFIED,
    MOST_CERTIFIED,
    can_certify,
    certify_effort,
)
from dkmed.algorithms.refine.search import Search
from dkmed.messages import warn
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.pipeline.describe.clusters import sample_positions
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Choice, Fit, Stage
from dkmed.pipeline.stages.coreset import Gather
from dkmed.runtime.runner import Runner

_TASK_SITES = 2**14  # a task looks through all rows about 200 times, whatever its sites


class Prices(NamedTuple):
    rows: Points
    weights: np.ndarray
    prices: np.ndarray
    ceiling: float


def price_sites(metric: Metric, held: Prices, sites: Points) -> np.ndarray:
    metric = metric.at_most(held.ceiling)
    return all_earnings(*metric.both_ways(held.rows, sites), held.weights, held.prices)


def _price(runner: Runner, search: Search) -> np.ndarray:
    """Sites lie by cluster, so each task needs few of the rows."""
    if search.keeps_all_costs:
        return earnings_of(search)
    held = Prices(search.rows, search.weights, search.dual.prices, search.metric.ceiling)
    size = search.sites.size
    step = min(_TASK_SITES, -(-size // (2 * runner.graphs.executor.count_threads())))
    pieces = [search.sites.take(slice(lo, lo + step)) for lo in range(0, size, step)]
    return np.concatenate(runner.graphs.share(price_sites, held, pieces))


def _warn_of_limit(plan: Plan) -> None:
    warn(
        f"certify is limited to {ALWAYS_CERTIFIED:,} rows, or {MOST_CERTIFIED:,} where few pairs "
        f"of them matter, as with few columns and a large k. These {plan.root.size:,} are past "
        "that, so the fit is not certified."
    )


def warn_if_too_large(plan: Plan) -> None:
    if plan.options.certify and not plan.certify:
        _warn_of_limit(plan)


def _run(fit: Fit) -> None:
    runner, plan = fit.runner, fit.plan
    effort = certify_effort(plan.root.size, plan.k, plan.options.effort, plan.n_sites or None)
    rows = fit.coreset() if plan.holds_all_rows else runner.run("Gathering the rows", Gather())
    sample = rows.points.take(np.isin(rows.points.positions, sample_positions(plan.dataset)))
    if not can_certify(runner.metric, *plan.pairs, sample, fit.medoids):
        return _warn_of_limit(plan)
    fit.choose(rows, [*fit.rivals, Choice(fit.medoids, None)])
    with runner.progress.phase("Certifying", 1) as advance:
        search = Search(
            runner.metric, rows.points, rows.weights, fit.medoids, fit.root.pool,
            plan.sites is None, effort, plan.fixed,
        )  # fmt: skip
        fit.raise_bound(
            search.idle_cost + prove(search, advance, lambda search: _price(runner, search))
        )
    fit.choose(rows, [Choice(fit.medoids, None), Choice(search.medoids, None)])


def stage(plan: Plan) -> Stage | None:
    passes = [] if plan.holds_all_rows else ["certify"]
    return Stage(_run, passes, len(passes)) if plan.certify else None
