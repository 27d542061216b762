"""Under opening costs, estimate k from a coreset, and plan the rest of the fit for it."""

from collections.abc import Callable

from dkmed.algorithms.refine.estimate import ROWS_PER_MEDOID, cheap_rows, first_guess
from dkmed.metrics.points import Points, join
from dkmed.pipeline.memory import reserve
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.pipeline.stages.certify import warn_if_too_large
from dkmed.pipeline.stages.coreset import ask_for_coreset
from dkmed.pipeline.stages.named_sites import fetching
from dkmed.pipeline.stages.unreachable import set_ceiling

_ENOUGH = 2  # times fewer rows for each medoid than the estimate likes, before more are drawn
_CHEAP_SHARE = 16  # a cheap row is fetched for so many that are drawn


def _asking_for_sites(fit: Fit) -> Callable[[], Points]:
    plan = fit.plan
    if plan.sites is not None:
        return fetching(fit, plan.sites)
    if plan.holds_all_rows or len(costs := plan.dataset.per_site["opening_cost"]) == 1:
        return lambda: fit.coreset().points
    fetched = fetching(fit, cheap_rows(costs, -(-plan.effort.drawn_rows // _CHEAP_SHARE)))

    def with_cheap_rows() -> Points:
        fit.offered = [fetched()]
        return join(fit.coreset().points, *fit.offered)

    return with_cheap_rows


def _run(fit: Fit) -> None:
    runner, openings = fit.runner, fit.plan.openings
    assert openings
    while True:
        ask_for_coreset(fit)
        asked = _asking_for_sites(fit)
        runner.read("Estimating k")
        plan, rows, sites = fit.plan, fit.coreset(), asked()
        plan.options.check_k(min(rows.points.size, sites.size), "complete rows")
        if not rows.weights.any():
            return  # the extraction says so
        fit.least_ceiling = 2 * openings.costs.max() / rows.weights[rows.weights > 0].min()
        set_ceiling(fit, rows.points)
        fixed = fit.at(plan.fixed) if len(plan.fixed) else sites.take(slice(0))
        fit.guess = first_guess(runner.metric, rows, sites, fixed, openings)
        fit.plan = plan.for_k(fit.guess.size)
        reserve(fit.plan, runner.graphs.executor)
        drawn = plan.effort.drawn_rows
        if _ENOUGH * drawn >= min(ROWS_PER_MEDOID * fit.plan.k, fit.plan.effort.drawn_rows):
            return warn_if_too_large(fit.plan)


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["estimate"]) if plan.openings else None
