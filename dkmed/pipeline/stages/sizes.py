"""Keep the sizes: let the answer stand if it does, and else search again and give out labels."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dkmed.algorithms.groups import group_by
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.samples import Samples
from dkmed.algorithms.sizes.assigning import Assigned, assign
from dkmed.algorithms.sizes.balancing import balanced
from dkmed.algorithms.sizes.bound import sized_bound
from dkmed.algorithms.sizes.problem import Problem
from dkmed.algorithms.sizes.recentring import Recentring
from dkmed.algorithms.sizes.room import with_room
from dkmed.algorithms.sizes.solving import for_medoids, searched
from dkmed.metrics.points import Points, union
from dkmed.pipeline.counted_rows import CountedRows
from dkmed.pipeline.describe.loads import Load, no_way
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.rivals import contest
from dkmed.pipeline.stage import Fit, Held, Stage
from dkmed.pipeline.stages.polish import ask_all_rows

_PHASE = "Searching under the sizes"


def _asking_whether_it_stands(fit: Fit) -> Callable[[], bool]:
    entrants, decide = contest(fit, fit.runner.metric.tariff.price)
    loads = {id(m): fit.runner.along(Load(m, fit.plan.dataset.demand)) for m in entrants}

    @cache
    def stands() -> bool:
        fit.runner.read("Checking the sizes")
        decide()
        return loads[id(fit.medoids)]().keep_the_sizes(fit.plan, fit.medoids)

    return stands


def _starts(fit: Fit) -> list[Points]:
    return [fit.medoids, fit.at(fit.plan.init)] if fit.plan.has_whole_init else [fit.medoids]


def _with_all_rows(fit: Fit, problem: Problem) -> None:
    plan, progress = fit.plan, fit.runner.progress
    effort, starts = plan.sizes_effort, _starts(fit)
    with progress.phase(_PHASE, 1) as advance:
        if plan.options.refine:
            found = [searched(problem, starts, effort, advance)]
        else:
            found = [for_medoids(problem, with_room(problem, starts[0]), effort)]
        found += [for_medoids(problem, start, effort) for start in starts[1:]]
    if not (best := min(filter(None, found), key=lambda answer: answer.cost, default=None)):
        raise no_way(plan)
    fit.medoids, labels = union(best.medoids), np.full(plan.root.size, -1, np.int32)
    ranks = np.append(np.searchsorted(fit.medoids.positions, best.medoids.positions), -1)
    labels[problem.rows.positions] = ranks[best.labels]
    fit.runner.change(labels=labels)
    if effort.proving and (plan.options.refine or plan.options.certify):
        with progress.phase("Proving a bound under the sizes", 1) as advance:
            if start := assign(problem, fit.medoids, rounds=2):
                fit.raise_bound(sized_bound(problem, start, best.cost, effort.proving, advance))


def _asking_for_better(fit: Fit, problem: Problem, found: Assigned) -> Callable[[], Points]:
    """All rows may apply to be medoids, as in polishing."""
    if problem.sites or not fit.plan.options.refine:
        return lambda: found.medoids
    recentring, k = Recentring(problem), found.medoids.size
    middles = recentring.middles(found)
    near, weights = recentring.clusters(found, middles)
    clusters = Samples.whole(group_by(near.label, k), weights)
    applied = ask_all_rows(
        fit, found.medoids, middles or found.medoids, problem.rows, clusters, near
    )

    def best() -> Points:
        listed = applied()
        return recentring.best_sites(found, (listed.points, listed.groups(k)))

    return best


def _with_a_sample(fit: Fit, held: Held, stands: Callable[[], bool]) -> None:
    plan, problem = fit.plan, held.problem
    labels = two_nearest(problem.metric.between(problem.rows, fit.medoids)).label
    # Where the answer is unlikely to stand, the search goes first, and the two share a read.
    is_likely = problem.sizes.are_kept(fit.medoids, np.bincount(labels, minlength=fit.medoids.size))
    if is_likely and stands():
        return
    with fit.runner.progress.phase(_PHASE, 1) as advance:
        if plan.options.refine:
            found = balanced(problem, _starts(fit), plan.sizes_effort, advance)
        else:
            found = assign(problem, with_room(problem, fit.medoids))
    better = found and _asking_for_better(fit, problem, found)
    if stands():
        return

    def shared_out(medoids: Points) -> CountedRows | None:
        start = assign(problem, union(medoids), rounds=2)
        return start and CountedRows(fit, held, start)

    def cost_of(rows: CountedRows | None) -> float:
        return rows.cost if rows else np.inf

    given = _starts(fit)[1:]
    least = cost_of(shared_out(given[0])) if given else np.inf
    rows = shared_out(better()) if better else None
    if least < cost_of(rows):
        del rows  # there is room for the lists of one answer
        rows = shared_out(given[0])
    if not (rows and rows.found):
        raise no_way(plan)
    rows.hand_out()
    fit.medoids, fit.recheck = rows.found.offer.medoids, rows.recheck


def _run(fit: Fit) -> None:
    held = fit.held()
    problem, is_whole = held.problem, held.problem.rows.size == held.n_rows
    fit.plan.check_sizes(problem.demand if is_whole else held.n_rows, problem.demands.max())
    stands = _asking_whether_it_stands(fit)
    if not is_whole:
        _with_a_sample(fit, held, stands)
    elif not stands():
        _with_all_rows(fit, problem)


def stage(plan: Plan) -> Stage | None:
    if not plan.sizes:
        return None
    if plan.sizes_effort.held_rows >= plan.root.size:
        return Stage(_run, ["load"])
    applies = plan.sites is None and plan.options.refine
    return Stage(_run, ["load", *["apply"] * applies, "list", "recheck"], 2)
