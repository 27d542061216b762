"""Search the summary for k medoids, starting from the root's centres."""

import numpy as np

from dkmed.algorithms.nearest import tally, two_nearest
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.summary import Summary, by_clusters
from dkmed.metrics.points import Points, union
from dkmed.pipeline import polish
from dkmed.pipeline.extraction import could_overflow
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage


def _is_searchable(fit: Fit, rows: Summary) -> bool:
    """If not, the extraction will say why."""
    metric, centres = fit.runner.metric, fit.root.centres
    if not rows.weights.any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        served = tally(
            two_nearest(metric.between(rows.points, centres)), rows.weights, centres.size
        )
        return not could_overflow(metric, centres, served)


def _search(fit: Fit, summary: Summary) -> Points | None:
    plan, metric, root = fit.plan, fit.runner.metric, fit.root
    with np.errstate(over="ignore", invalid="ignore"):
        rows = by_clusters(metric, summary, root.centres, plan.effort.summary_rows)
    if not _is_searchable(fit, rows):
        return None
    space, pool = metric.between(rows.points, root.centres), union(root.pool, root.centres)
    medoids = root.centres.take(
        reverse_greedy(space, rows.weights, plan.k, Terms.of(metric, plan.k))[0]
    )
    steps = [(rows, plan.effort), *([(summary, plan.last_effort)] if plan.last_effort else [])]
    with fit.runner.progress.phase("Searching", len(steps)) as advance:
        for rows, effort in steps:
            search = Search(
                metric, rows.points, rows.weights, medoids, pool, plan.sites is None, effort
            )
            medoids = search.improve(advance)
            if plan.sites is None:
                pool = search.sites.take(search.kept)
            del search
    return medoids


def _run(fit: Fit) -> None:
    if (medoids := _search(fit, fit.summary())) is not None:
        fit.polished = polish.begin(fit, medoids)


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, polish.passes(plan), reads=0) if plan.options.refine else None
