"""The dual's bound, with any better medoids that turn up on the way."""

from dkmed.algorithms.refine.effort import CERTIFY_ROWS, certify_effort
from dkmed.algorithms.refine.search import Search
from dkmed.errors import warn
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.refinement import Choice, summarize
from dkmed.pipeline.stage import Fit, Stage


def warn_if_too_large(plan: Plan) -> None:
    if plan.options.certify and not plan.certify:
        warn(
            f"certify is limited to {CERTIFY_ROWS:,} rows and there are {plan.root.size:,}, so the "
            "lower bound is the tree's."
        )


def _run(fit: Fit) -> None:
    runner, plan = fit.runner, fit.plan
    effort = certify_effort(plan.root.size, plan.k, plan.options.effort)
    rows, best = summarize(runner, fit.root, fit.medoids, plan.root.size)
    with runner.progress.phase("Certifying", 1) as advance:
        search = Search(
            runner.metric, rows.points, rows.weights, fit.medoids, fit.root.pool,
            plan.sites is None, effort,
        )  # fmt: skip
        fit.bound = max(fit.bound or 0.0, search.prove(advance))
    fit.medoids = best.or_better(Choice(search.medoids, search.best.cost)).medoids


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["certify"]) if plan.certify else None
