"""The dual's bound, with any better medoids that turn up on the way."""

import numpy as np

from dkmed.algorithms.refine.certifying import prove
from dkmed.algorithms.refine.proof_effort import (
    ALWAYS_CERTIFIED,
    MOST_CERTIFIED,
    can_certify,
    certify_effort,
)
from dkmed.algorithms.refine.search import Search
from dkmed.messages import warn
from dkmed.pipeline.describe.clusters import sample_positions
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Choice, Fit, Stage
from dkmed.pipeline.stages.coreset import Gather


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
            plan.sites is None, effort, plan.fixed, plan.openings,
        )  # fmt: skip
        fit.raise_bound(search.idle_cost + prove(search, plan.options.effort, advance))
    fit.choose(rows, [Choice(fit.medoids, None), Choice(search.medoids, None)])


def stage(plan: Plan) -> Stage | None:
    passes = [] if plan.holds_all_rows else ["certify"]
    return Stage(_run, passes, len(passes)) if plan.certify else None
