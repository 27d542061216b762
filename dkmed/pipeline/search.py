"""Search the summary for k medoids, starting from the root's centres."""

import numpy as np

from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.summary import Summary, by_clusters
from dkmed.algorithms.sharing import work_done
from dkmed.metrics.points import Points, union
from dkmed.pipeline import polish
from dkmed.pipeline.extraction import could_overflow
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage


def _search(fit: Fit, summary: Summary) -> Points | None:
    """None if the weights or the costs are of no use, and then the extraction will say why."""
    plan, metric, root = fit.plan, fit.runner.metric, fit.root
    since = work_done()
    with np.errstate(over="ignore", invalid="ignore"):
        rows = by_clusters(metric, summary, root.centres, plan.effort.summary_rows)
        near = two_nearest(metric.between(rows.points, root.centres.take(slice(1))))
        weight = total(rows.weights)
        if not weight or could_overflow(
            metric, root.centres, total(rows.weights * near.first), weight
        ):
            return None
    space, pool = metric.between(rows.points, root.centres), union(root.pool, root.centres)
    medoids = root.centres.take(
        reverse_greedy(space, rows.weights, plan.k, Terms.of(metric, plan.k))[0]
    )
    with fit.runner.progress.phase("Searching", len(plan.efforts)) as advance:
        for effort in plan.efforts:
            if effort is not plan.effort:
                rows = by_clusters(metric, summary, medoids, effort.summary_rows)
            search = Search(
                metric, rows.points, rows.weights, medoids, pool, plan.sites is None, effort
            )
            medoids = search.improve(advance, since)
            if plan.sites is None:
                pool = search.sites.take(search.kept)
            del search
    return medoids


def _run(fit: Fit) -> None:
    if (medoids := _search(fit, fit.summary())) is not None:
        fit.polished = polish.begin(fit, medoids)


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, polish.passes(plan), reads=0) if plan.options.refine else None
