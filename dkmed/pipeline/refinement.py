"""Refinement: steps that are kept only if the cost over all rows falls."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups, best_of, group_by
from dkmed.algorithms.nearest import Tally, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.effort import Effort
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.shortlist import central_reach, central_rows, recentre
from dkmed.algorithms.refine.summary import Summary, draw
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, first_of_each, join, union
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Root, Stage
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Block

_SURELY_LESS = 1 - 1e-10  # sums of the same terms in another order differ by less


class Choice(NamedTuple):
    medoids: Points  # by position
    cost: float  # over all rows, or more

    def or_better(self, rival: "Choice") -> "Choice":
        return rival if rival.cost < self.cost * _SURELY_LESS else self


class Drawn(NamedTuple):
    summary: Summary
    cost: float


class Summarize(NamedTuple):
    """Draw the summary, and cost some medoids on the way."""

    centres: Points
    served: Tally
    size: int  # 0 keeps every row
    medoids: Points

    def on_block(self, block: Block) -> Drawn:
        points, weights = block.rows()
        cost = total(weights * two_nearest(block.metric.between(points, self.medoids)).first)
        if not self.size:
            return Drawn(Summary(points, weights, np.zeros(points.size, np.int32)), cost)
        near = two_nearest(block.metric.between(points, self.centres))
        return Drawn(draw(points, weights, near, self.served, self.size), cost)

    def combine(self, left: Drawn, right: Drawn, node: Node, metric: Metric) -> Drawn:
        return Drawn(left.summary.plus(right.summary), left.cost + right.cost)


class Shortlisted(NamedTuple):
    points: Points
    labels: np.ndarray
    scores: np.ndarray


class Shortlist(NamedTuple):
    """Score every row on a sample of its own cluster, and keep each cluster's best."""

    medoids: Points
    sampled: Points
    samples: Samples
    reach: np.ndarray  # of each cluster: rows farther from its medoid are not scored
    per_cluster: int

    def on_block(self, block: Block) -> Shortlisted:
        points, _ = block.rows()
        near = two_nearest(block.metric.between(points, self.medoids))
        nearby = central_rows(near, self.reach)
        scores = score(block.metric.between(self.sampled, points), self.samples, nearby)
        best, scores = best_of(nearby, scores, self.per_cluster)
        return Shortlisted(points.take(best.members), best.labels(), scores)

    def combine(
        self, left: Shortlisted, right: Shortlisted, node: Node, metric: Metric
    ) -> Shortlisted:
        groups = group_by(np.concatenate([left.labels, right.labels]), self.medoids.size)
        scores = np.concatenate([left.scores, right.scores])[groups.members]
        best, scores = best_of(groups, scores, self.per_cluster)
        return Shortlisted(
            join(left.points, right.points).take(best.members), best.labels(), scores
        )


class CostShortlist(NamedTuple):
    """The exact cost of serving each cluster from each site of its shortlist."""

    medoids: Points
    listed: Points
    groups: Groups

    def on_block(self, block: Block) -> np.ndarray:
        points, weights = block.rows()
        labels = two_nearest(block.metric.between(points, self.medoids)).label
        samples = Samples.whole(group_by(labels, self.medoids.size), weights)
        return score(block.metric.between(points, self.listed), samples, self.groups)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return left + right


def summarize(runner: Runner, root: Root, medoids: Points, size: int) -> tuple[Summary, Choice]:
    size = 0 if size >= runner.root.size else size
    drawn: Drawn = runner.run("Summarizing", Summarize(root.centres, root.served, size, medoids))
    drawn_rows = drawn.summary.rescaled(root.served) if size else drawn.summary
    return drawn_rows, Choice(medoids, drawn.cost)


def _by_position(points: Points) -> Points:
    return points.take(np.argsort(points.positions))


def _polish(
    runner: Runner, summary: Summary, medoids: Points, sites: Points | None, effort: Effort
) -> Choice:
    """Let any row, or else any of `sites`, take over its cluster."""
    metric, k = runner.metric, medoids.size
    near = two_nearest(metric.between(summary.points, medoids))
    labels, reach = near.label, central_reach(near, k)
    samples = Samples.whole(group_by(labels, k), summary.weights)
    known = summary.points if sites is None else sites
    if sites is None:
        nearby = central_rows(near, reach)
    else:
        nearby = group_by(two_nearest(metric.between(sites, medoids)).label, k)
    space = metric.between(summary.points, known)
    best = recentre(
        space, summary.weights, near, k, 2 * effort.shortlisted, effort.sample_rows, nearby
    )
    parts = [(medoids, np.arange(k)), (known.take(best.members), best.labels())]
    if sites is None and effort.summary_rows < runner.root.size:
        few = samples.thinned(effort.sample_rows)
        sampled = summary.points.take(few.groups.members)
        few = few._replace(groups=few.groups._replace(members=np.arange(sampled.size)))
        found: Shortlisted = runner.run(
            "Shortlisting", Shortlist(medoids, sampled, few, reach, effort.shortlisted)
        )
        parts.append((found.points, found.labels))
    listed = join(*(points for points, _ in parts))
    distinct = first_of_each(listed)
    groups = group_by(np.concatenate([labels for _, labels in parts]), k, distinct)
    costs = runner.run("Costing the shortlist", CostShortlist(medoids, listed, groups))
    winners, costs = best_of(groups, costs, 1)
    return Choice(_by_position(listed.take(winners.members)), total(costs))


def greedy_start(metric: Metric, summary: Summary, root: Root, k: int) -> Points:
    """The better, on the summary, of the extraction and of greedy continued to k."""
    space = metric.between(summary.points, root.centres)
    greedy = reverse_greedy(space, summary.weights, k, Terms.of(metric, k))[0]
    starts = (greedy, np.sort(root.order[:k]))
    return root.centres.take(
        min(starts, key=lambda s: total(summary.weights * two_nearest(space, s).first))
    )


def _run(fit: Fit) -> None:
    runner, plan, root = fit.runner, fit.plan, fit.root
    metric, effort, any_row = runner.metric, plan.effort, plan.sites is None
    summary, best = summarize(runner, root, fit.medoids, effort.summary_rows)
    if best.cost == 0:
        return
    with runner.progress.phase("Searching", 1) as advance:
        start = greedy_start(metric, summary, root, plan.k)
        pool = union(root.pool, root.centres)
        search = Search(metric, summary.points, summary.weights, start, pool, any_row, effort)
        medoids = search.improve(advance)
    del search
    polished = _polish(runner, summary, medoids, None if any_row else root.pool, effort)
    fit.medoids = best.or_better(polished).medoids


def stage(plan: Plan) -> Stage | None:
    if not plan.options.refine:
        return None
    more_rows = plan.sites is None and plan.effort.summary_rows < plan.root.size
    return Stage(_run, ["summarize", *["shortlist"] * more_rows, "cost"])
