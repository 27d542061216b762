"""The dual's bound, with any better medoids that turn up on the way."""

from dkmed.algorithms.refine.effort import CERTIFY_ROWS, certify_effort
from dkmed.algorithms.refine.search import Search
from dkmed.errors import warn
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Choice, Fit, Stage
from dkmed.pipeline.summary import Gather


def warn_if_too_large(plan: Plan) -> None:
    if plan.options.certify and not plan.certify:
        warn(
            f"certify is limited to {CERTIFY_ROWS:,} rows and there are {plan.root.size:,}, so the "
            "lower bound is the tree's."
        )


def _run(fit: Fit) -> None:
    runner, plan = fit.runner, fit.plan
    effort = certify_effort(plan.root.size, plan.k, plan.options.effort, plan.n_sites or None)
    rows = fit.summary() if plan.holds_all_rows else runner.run("Gathering the rows", Gather())
    fit.choose(rows, [*fit.rivals, Choice(fit.medoids, None)])
    with runner.progress.phase("Certifying", 1) as advance:
        search = Search(
            runner.metric, rows.points, rows.weights, fit.medoids, fit.root.pool,
            plan.sites is None, effort, plan.fixed,
        )  # fmt: skip
        fit.bound = max(fit.bound or 0.0, search.prove(advance))
    fit.choose(rows, [Choice(fit.medoids, None), Choice(search.medoids, None)])


def stage(plan: Plan) -> Stage | None:
    passes = [] if plan.holds_all_rows else ["certify"]
    return Stage(_run, passes, len(passes)) if plan.certify else None
