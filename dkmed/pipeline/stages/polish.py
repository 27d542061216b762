"""Let any site take over its cluster, and choose between the outcome and the extraction."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.algorithms.groups import Groups, best_of, group_by
from dkmed.algorithms.nearest import Nearest, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.coreset import Coreset
from dkmed.algorithms.refine.middles import free_centres
from dkmed.algorithms.refine.openings import FREE, costs_of, opened
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.algorithms.refine.shortlist import central_reach, central_rows, recentre
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, first_of_each, join, union
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import NOT_WORTH_A_READ, SURELY_LESS, Choice, Fit, Stage
from dkmed.pipeline.stages.extraction import least_cost
from dkmed.runtime.passes import Block

_LEAST_SAMPLE = 16  # rows of a cluster: no later round makes up for what this one misses
_UNSEEN = 3  # times the searched rows: of fewer, the search has met the most central
_DOUBT = 0.25  # standard deviations of the coreset's error, that count against a newcomer


class Listed(NamedTuple):
    """Some sites for each cluster."""

    points: Points
    labels: np.ndarray
    scores: np.ndarray

    def groups(self, k: int) -> Groups:
        return group_by(self.labels, k, first_of_each(self.points))

    def best(self, k: int, count: int) -> "Listed":
        groups = self.groups(k)
        best, scores = best_of(groups, self.scores[groups.members], count)
        return Listed(self.points.take(best.members), best.labels(), scores)


class Apply(NamedTuple):
    """Score every central row on a sample of its own cluster, and keep each cluster's best."""

    medoids: Points
    sampled: Points
    samples: Samples
    reach: np.ndarray  # of each cluster: rows farther from its medoid are not scored
    per_cluster: int
    openings: np.ndarray = FREE  # of all rows, where they differ

    def on_block(self, block: Block) -> Listed:
        points, central = block.rows()[0], central_rows(block.nearest(self.medoids), self.reach)
        scores = score(block.metric.between(self.sampled, points), self.samples, central)
        scores += opened(self.openings, points.positions[central.members])
        best, scores = best_of(central, scores, self.per_cluster)
        return Listed(points.take(best.members), best.labels(), scores)

    def combine(self, left: Listed, right: Listed, node: Node, metric: Metric) -> Listed:
        return batches.join([left, right]).best(self.medoids.size, self.per_cluster)


class Cost(NamedTuple):
    """The exact cost of serving each cluster from each site of its shortlist."""

    medoids: Points
    sites: Points
    groups: Groups

    def on_block(self, block: Block) -> np.ndarray:
        points, weights = block.rows()
        clusters = group_by(block.nearest(self.medoids).label, self.medoids.size)
        space = block.metric.between(points, self.sites)
        return score(space, Samples.whole(clusters, weights), self.groups)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return left + right


def _shortlist(fit: Fit, coreset: Coreset, medoids: Points, near: Nearest) -> Listed:
    """Each medoid, and the other sites that serve its part of the coreset best."""
    metric, effort, k = fit.runner.metric, fit.plan.effort, medoids.size
    sites, groups = coreset.points, None
    if fit.plan.sites is not None:
        sites = fit.root.pool
        own = np.searchsorted(sites.positions, medoids.positions)
        groups = group_by(two_nearest(metric.among(sites, coreset.points), own).label, k)
    space = metric.between(coreset.points, sites)
    sample_rows = max(effort.sample_rows, _LEAST_SAMPLE)
    terms = 2 * effort.shortlisted, sample_rows, groups, costs_of(fit.plan.openings, sites)
    best = recentre(space, coreset.weights, near, k, *terms)
    free = ~np.isin(medoids.positions, fit.plan.fixed)[best.labels()]
    points = join(medoids, sites.take(best.members[free]))
    return Listed(
        points, np.concatenate([np.arange(k), best.labels()[free]]), np.zeros(points.size)
    )


def _scored(metric: Metric, coreset: Coreset, clusters: Samples, sites: Listed) -> Listed:
    """By cluster, with what each would cost on the coreset."""
    groups = sites.groups(len(clusters.groups.starts) - 1)
    scores = score(metric.between(coreset.points, sites.points), clusters, groups)
    return Listed(sites.points.take(groups.members), groups.labels(), scores)


def _winners(sites: Listed, k: int, plan: Plan) -> Choice:
    if plan.openings:
        sites = sites._replace(scores=sites.scores + plan.openings.of(sites.points))
    best = sites.best(k, 1)
    return Choice(union(best.points), total(best.scores))


def _with_newcomers(listed: Listed, costs: np.ndarray, newcomers: Listed, k: int) -> Listed:
    """A newcomer's cost is its score, put right by the errors of the shortlist's scores."""
    errors, counts = costs - listed.scores, np.bincount(listed.labels, minlength=k)
    mean = np.bincount(listed.labels, errors, k) / counts
    gaps = errors - mean[listed.labels]
    unit = abs(gaps).max() or 1.0
    spread = unit * np.sqrt(np.bincount(listed.labels, (gaps / unit) ** 2, k) / counts)
    guesses = newcomers.scores + (mean + _DOUBT * spread)[newcomers.labels]
    return batches.join([listed._replace(scores=costs), newcomers._replace(scores=guesses)])


def _own_costs(plan: Plan) -> np.ndarray:
    return plan.openings.costs if plan.openings and len(plan.openings.costs) > 1 else FREE


def ask_all_rows(
    fit: Fit, medoids: Points, centres: Points, rows: Points, clusters: Samples, near: Nearest
) -> Callable[[], Listed]:
    """Let them apply in the next read. `centres` are the medoids, or their clusters' middles."""
    plan, k = fit.plan, medoids.size
    if centres is medoids:
        few = clusters.thinned(max(plan.effort.sample_rows, _LEAST_SAMPLE))
        sampled = rows.take(few.groups.members)
    else:  # a cluster's middle stands for it better than any sample
        few, sampled = Samples.whole(group_by(np.arange(k), k), np.ones(k)), centres
    few = few._replace(groups=few.groups._replace(members=np.arange(sampled.size)))
    reach = np.where(np.isin(medoids.positions, plan.fixed), -1, central_reach(near, k))
    step = Apply(centres, sampled, few, reach, plan.effort.shortlisted, _own_costs(plan))
    return fit.runner.along(step)


def begin(fit: Fit, medoids: Points) -> Callable[[], list[Choice]]:
    """Have the next read cost a shortlist. Gives a function for the choices, likeliest first."""
    runner, plan, coreset, k = fit.runner, fit.plan, fit.coreset(), medoids.size
    near = two_nearest(runner.metric.between(coreset.points, medoids))
    centres, searched = medoids, plan.efforts[-1].coreset_rows
    are_free = runner.metric.has_middles and plan.sites is None and not len(plan.fixed)
    are_free = are_free and not (len(_own_costs(plan)) or runner.metric.tariff.covers)
    if are_free and plan.root.size >= _UNSEEN * searched:
        centres, near = free_centres(runner.metric, coreset.points, coreset.weights, medoids, near)
    clusters = Samples.whole(group_by(near.label, k), coreset.weights)
    listed = _scored(runner.metric, coreset, clusters, _shortlist(fit, coreset, medoids, near))
    if plan.holds_all_rows:
        return lambda: [_winners(listed, k, plan)]
    costs = runner.along(Cost(centres, listed.points, listed.groups(k)))
    if plan.sites is not None:
        return lambda: [_winners(listed._replace(scores=costs()), k, plan)]
    applied = ask_all_rows(fit, medoids, centres, coreset.points, clusters, near)

    def choices() -> list[Choice]:
        exact, newcomers = costs(), _scored(runner.metric, coreset, clusters, applied())
        likeliest = _winners(_with_newcomers(listed, exact, newcomers, k), k, plan)
        return [likeliest, _winners(listed._replace(scores=exact), k, plan)]

    return choices


def passes(plan: Plan) -> list[str]:
    return [] if plan.holds_all_rows else ["cost", "apply"][: 1 + (plan.sites is None)]


def _run(fit: Fit) -> None:
    if fit.polished is None:
        return
    choices, k = fit.polished(), fit.plan.k
    fit.medoids, fit.rivals = choices[0].medoids, choices[1:]
    # Whichever of the choices ends up winning costs no more than this.
    most = (choices[-1].most_cost or 0.0) * (1 + NOT_WORTH_A_READ * (not fit.plan.holds_all_rows))
    if not (
        most < fit.root.least_cost * SURELY_LESS
        or most < least_cost(fit.served, fit.extract(k)) * SURELY_LESS
    ):
        extraction = Choice(fit.extraction(k), None)
        fit.rivals.insert(0, extraction)
        if fit.plan.holds_all_rows:
            fit.choose(fit.coreset(), [extraction, *choices])
    fit.polished = None


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, [], reads=0) if plan.options.refine else None
