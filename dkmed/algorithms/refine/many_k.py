"""Good medoids for each of many k, at a small part of the price of a fit for each."""

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.nearest import Tally, two_nearest
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.effort import sweep_effort
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.summary import Summary, draw
from dkmed.algorithms.sharing import spread
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, first_of_each, join, union

_RUN = 8


def medoids_for_each(
    metric: Metric, sample: Summary, centres: Points, served: Tally, ks: list[int], scale: float
) -> list[Points]:
    """For ascending `ks`, from the tree's centres at the largest.

    A run of values is searched downwards, each from the answer before, on a rough summary of the
    sample. The whole sample then takes the summary's noise out of each answer.
    """
    near = two_nearest(metric.between(sample.points, centres))

    def solve(run: np.ndarray) -> list[Points]:
        rough = sample
        if (size := 1000 + 120 * int(run[-1])) < sample.points.size:
            rough = draw(sample.points, sample.weights, near, served, size).rescaled(served)
        answers: list[Points] = []
        for k in run[::-1].tolist():
            # A few medoids move far when one goes, and a distant k says little.
            warm = bool(answers) and k > _RUN and answers[-1].size <= 1.15 * k
            start = answers[-1] if warm else centres
            space = metric.between(rough.points, start)
            start = start.take(reverse_greedy(space, rough.weights, k, Terms.of(metric, k))[0])
            effort = sweep_effort(rough.points.size, k, metric, warm, scale)
            search = Search(metric, rough.points, rough.weights, start, centres, True, effort)
            medoids = search.improve(lambda _: None)
            answers.append(_recentre(metric, sample, medoids, effort.sample_rows * 3 // 2))
        return answers[::-1]

    runs = np.array_split(ks, -(-len(ks) // _RUN))[::-1]  # the longest work first
    return [medoids for answers in spread(solve, runs)[::-1] for medoids in answers]


def _recentre(metric: Metric, sample: Summary, medoids: Points, count: int) -> Points:
    """Move each medoid to the best of the `count` rows nearest to it."""
    k, near = medoids.size, two_nearest(metric.between(sample.points, medoids))
    clusters = group_by(near.label, k)
    close = best_of(clusters, near.first[clusters.members], count)[0]
    sites = join(medoids, sample.points.take(close.members))
    distinct = first_of_each(sites)
    groups = group_by(np.concatenate([np.arange(k), close.labels()]), k, distinct)
    costs = score(
        metric.between(sample.points, sites), Samples.whole(clusters, sample.weights), groups
    )
    return union(sites.take(best_of(groups, costs, 1)[0].members))
