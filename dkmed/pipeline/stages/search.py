"""Search the coreset for k medoids, starting from the root's centres and from the user's."""

from collections.abc import Callable

import numpy as np

from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.refine.coreset import Coreset, by_clusters
from dkmed.algorithms.refine.effort import Effort
from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.refine.proof import bound_among, tighten
from dkmed.algorithms.refine.proof_effort import pricing_adds_little
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.start import survivors
from dkmed.algorithms.sharing import work_done
from dkmed.metrics.points import Points, union
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.pipeline.stages import polish
from dkmed.pipeline.stages.extraction import could_overflow
from dkmed.pipeline.unserved import with_unserved

_SLOW_EXTRACTION = 64  # rows for each medoid: with fewer, it is quicker to prove that it would lose


def _starts(fit: Fit, rows: Coreset) -> list[Points]:
    plan, centres = fit.plan, fit.with_kept(fit.root.centres)

    def thinned(centres: Points, stay: np.ndarray) -> Points:
        judges = fit.runner.metric, rows.points, rows.weights
        return centres.take(survivors(*judges, centres, plan.k, stay, plan.openings))

    if not len(plan.init):
        return [thinned(centres, plan.fixed)]
    given = fit.at(plan.fixed, plan.init)
    if given.size >= plan.k or plan.openings:
        return [thinned(given, plan.fixed), thinned(centres, plan.fixed)]
    return [thinned(union(centres, given), given.positions), thinned(centres, plan.fixed)]


def _prove(fit: Fit, search: Search, searched: int) -> None:
    """Where the search had all the rows, its prices give a bound."""
    plan, effort = fit.plan, search.effort
    if effort is not plan.efforts[-1] or effort.coreset_rows < plan.root.size:
        return
    if (
        plan.root.size <= _SLOW_EXTRACTION * plan.k
        and search.metric.compiled
        and not (len(plan.fixed) or plan.openings)
    ):
        fit.root = fit.root._replace(least_cost=bound_among(search, fit.root.centres))
    if effort.proves or effort.exhaustive:
        fit.raise_bound(search.idle_cost + tighten(search))
    elif search.keeps_all_costs or pricing_adds_little(search, searched):
        fit.raise_bound(search.idle_cost + tighten(search, pricings=1))


def _improved(
    fit: Fit, rows: Coreset, starts: list[Points], pool: Points, effort: Effort,
    advance: Callable[[float], None], since: int,
) -> tuple[Points, Points]:  # fmt: skip
    """The best medoids from any of the starts, and the pool for a later search."""
    plan, found = fit.plan, []
    for start in starts:
        search = Search(
            fit.runner.metric, rows.points, rows.weights, start, pool, plan.sites is None, effort,
            plan.fixed, plan.openings,
        )  # fmt: skip
        medoids = search.improve(lambda share: advance(share / len(starts)), since)
        _prove(fit, search, work_done() - since)
        kept = search.sites.take(search.kept) if plan.sites is None else pool
        found.append((search.best.cost, medoids, kept))
        del search
    return min(found, key=lambda outcome: outcome[0])[1:]


def _search(fit: Fit, coreset: Coreset) -> Points | None:
    """None if the weights or the costs are of no use, and then the extraction will say why."""
    plan, metric, root, since = fit.plan, fit.runner.metric, fit.root, work_done()
    with np.errstate(over="ignore", invalid="ignore"):
        rows = by_clusters(metric, coreset, root.centres, plan.effort.coreset_rows)
        near = two_nearest(metric.between(rows.points, root.centres.take(slice(1))))
        cost, weight = total(rows.weights * near.first), total(rows.weights)
        if not weight or could_overflow(metric, root.centres, cost, weight):
            return None
    starts, pool = _starts(fit, rows), union(root.pool, root.centres, *fit.offered)
    with fit.runner.progress.phase("Searching", len(plan.efforts)) as advance:
        for effort in plan.efforts:
            if effort is not plan.effort:
                rows = by_clusters(metric, coreset, starts[0], effort.coreset_rows)
            medoids, pool = _improved(fit, rows, starts, pool, effort, advance, since)
            starts = [medoids]

    def again(rows: Coreset, start: Points) -> Points:
        return _improved(fit, rows, [start], pool, effort, lambda _: None, since)[0]

    return with_unserved(fit, rows, _without_no_route(fit, rows, medoids, again), again)


def _without_no_route(
    fit: Fit, rows: Coreset, medoids: Points, search: Callable[[Coreset, Points], Points]
) -> Points:
    """Search again if huge costs hid the others: those that need not be paid, or that must."""
    metric = fit.runner.metric
    if not metric.tariff.has_ceiling:
        return medoids
    paid = two_nearest(metric.between(rows.points, medoids)).first
    counts = (rows.weights > 0) & metric.matter(rows.points)
    served = counts & (paid <= metric.tariff.ordinary)
    if not served.any():
        return medoids
    lower = metric.with_ceiling(rows.points, float(metric.distances(most := paid[served].max())))
    if is_lower := most <= lower.tariff.ordinary < metric.tariff.ordinary:
        fit.measure_with(lower)
    if not is_lower and (served == counts).all():
        return medoids
    found = search(rows._replace(weights=np.where(counts & ~served, 0, rows.weights)), medoids)
    gains = paid - two_nearest(metric.between(rows.points, found)).first
    saving = all_opened(fit.plan.openings, medoids) - all_opened(fit.plan.openings, found)
    return found if total(rows.weights * gains) + saving >= 0 else medoids


def _run(fit: Fit) -> None:
    if (medoids := _search(fit, fit.coreset())) is not None:
        fit.polished = polish.begin(fit, medoids)


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, polish.passes(plan), reads=0) if plan.options.refine else None
