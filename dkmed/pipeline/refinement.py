"""Refinement: steps that are kept only if the cost over all rows falls."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine import summary
from dkmed.algorithms.refine.effort import Effort, certify_effort
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.shortlist import best_of, central_reach, full_jury, nominate, thin_jury
from dkmed.algorithms.refine.summary import Summary
from dkmed.algorithms.sums import Groups, Jury, group_by, judge
from dkmed.metrics.base import Metric
from dkmed.metrics.space import Points, first_of_each, join, union
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.roots import Root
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
        return Drawn(summary.draw(points, weights, near, self.served, self.size), cost)

    def combine(self, left: Drawn, right: Drawn, node: Node, metric: Metric) -> Drawn:
        return Drawn(left.summary.plus(right.summary), left.cost + right.cost)


class Nominees(NamedTuple):
    points: Points
    labels: np.ndarray
    scores: np.ndarray


class Nominate(NamedTuple):
    """Score every row against a jury of its own cluster, and keep each cluster's best."""

    medoids: Points
    jurors: Points
    jury: Jury
    reach: np.ndarray  # of each cluster: rows farther from its medoid are not scored
    per_cluster: int

    def on_block(self, block: Block) -> Nominees:
        points, _ = block.rows()
        near = two_nearest(block.metric.between(points, self.medoids))
        central = np.flatnonzero(near.first <= self.reach[near.label])
        hopefuls = group_by(near.label, self.medoids.size, central)
        scores = judge(block.metric.between(self.jurors, points), self.jury, hopefuls)
        best, scores = best_of(hopefuls, scores, self.per_cluster)
        return Nominees(points.take(best.members), best.labels(), scores)

    def combine(self, left: Nominees, right: Nominees, node: Node, metric: Metric) -> Nominees:
        groups = group_by(np.concatenate([left.labels, right.labels]), self.medoids.size)
        scores = np.concatenate([left.scores, right.scores])[groups.members]
        best, scores = best_of(groups, scores, self.per_cluster)
        return Nominees(join(left.points, right.points).take(best.members), best.labels(), scores)


class Audition(NamedTuple):
    """The exact cost of serving each cluster from each of its nominees."""

    medoids: Points
    nominees: Points
    groups: Groups

    def on_block(self, block: Block) -> np.ndarray:
        points, weights = block.rows()
        labels = two_nearest(block.metric.between(points, self.medoids)).label
        jury = full_jury(group_by(labels, self.medoids.size), weights)
        return judge(block.metric.between(points, self.nominees), jury, self.groups)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return left + right


def summarize(runner: Runner, root: Root, medoids: Points, size: int) -> tuple[Summary, Choice]:
    size = 0 if size >= runner.root.size else size
    drawn: Drawn = runner.run("Summarizing", Summarize(root.centres, root.served, size, medoids))
    sample = drawn.summary.rescaled(root.served) if size else drawn.summary
    return sample, Choice(medoids, drawn.cost)


def _by_position(points: Points) -> Points:
    return points.take(np.argsort(points.positions))


def _polish(
    runner: Runner, sample: Summary, medoids: Points, sites: Points | None, effort: Effort
) -> Choice:
    """Let any row, or else any of `sites`, take over its cluster."""
    metric, k = runner.metric, medoids.size
    near = two_nearest(metric.between(sample.points, medoids))
    labels, reach = near.label, central_reach(near, k)
    jury = full_jury(group_by(labels, k), sample.weights)
    known = sample.points if sites is None else sites
    if sites is None:
        hopefuls = group_by(labels, k, np.flatnonzero(near.first <= reach[labels]))
    else:
        hopefuls = group_by(two_nearest(metric.between(sites, medoids)).label, k)
    space = metric.between(sample.points, known)
    best = nominate(space, jury, hopefuls, 2 * effort.nominees, effort.jurors)
    parts = [(medoids, np.arange(k)), (known.take(best.members), best.labels())]
    if sites is None and effort.summary_rows < runner.root.size:
        few = thin_jury(jury, effort.jurors)
        jurors = sample.points.take(few.groups.members)
        few = few._replace(groups=few.groups._replace(members=np.arange(jurors.size)))
        found: Nominees = runner.run(
            "Nominating", Nominate(medoids, jurors, few, reach, effort.nominees)
        )
        parts.append((found.points, found.labels))
    nominees = join(*(points for points, _ in parts))
    distinct = first_of_each(nominees)
    groups = group_by(np.concatenate([labels for _, labels in parts]), k, distinct)
    costs = runner.run("Costing nominees", Audition(medoids, nominees, groups))
    winners, costs = best_of(groups, costs, 1)
    return Choice(_by_position(nominees.take(winners.members)), total(costs))


def greedy_start(metric: Metric, sample: Summary, root: Root, k: int) -> Points:
    """The better, on the summary, of the extraction and of greedy continued to k."""
    space = metric.between(sample.points, root.centres)
    greedy = reverse_greedy(space, sample.weights, k, Terms.of(metric, k))[0]
    starts = (greedy, np.sort(root.order[:k]))
    return root.centres.take(
        min(starts, key=lambda s: total(sample.weights * two_nearest(space, s).first))
    )


def refine(runner: Runner, plan: Plan, root: Root, restricted: bool) -> Points:
    metric, effort = runner.metric, plan.effort
    sample, best = summarize(runner, root, root.extraction(plan.k), effort.summary_rows)
    if best.cost == 0:
        return best.medoids
    with runner.progress.phase("Searching", effort.rounds) as advance:
        start = greedy_start(metric, sample, root, plan.k)
        pool = union(root.pool, root.centres)
        search = Search(metric, sample.points, sample.weights, start, pool, not restricted, effort)
        medoids = search.improve(advance)
    del search
    polished = _polish(runner, sample, medoids, root.pool if restricted else None, effort)
    return best.or_better(polished).medoids


def certify(runner: Runner, root: Root, medoids: Points, restricted: bool) -> tuple[Points, float]:
    """The dual's bound, with any better medoids that turn up on the way."""
    effort = certify_effort(runner.root.size, medoids.size)
    rows, best = summarize(runner, root, medoids, runner.root.size)
    with runner.progress.phase("Certifying", effort.rounds) as advance:
        search = Search(
            runner.metric, rows.points, rows.weights, medoids, root.pool, not restricted, effort
        )
        bound = search.prove(advance)
    return best.or_better(Choice(search.medoids, search.best.cost)).medoids, bound
