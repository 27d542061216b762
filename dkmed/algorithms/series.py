"""Good medoids for each of many k, at a small part of the price of a fit for each."""

import math
from collections.abc import Iterable

import numpy as np

from dkmed.algorithms.bounds import Terms
from dkmed.algorithms.effort import series_effort
from dkmed.algorithms.nearest import Nearest, Tally, two_nearest
from dkmed.algorithms.nominate import best_of, full_jury
from dkmed.algorithms.pairs import Spread
from dkmed.algorithms.search import Search
from dkmed.algorithms.summary import Summary, draw
from dkmed.algorithms.sums import group_by, judge
from dkmed.algorithms.tree import reverse_greedy
from dkmed.metrics.base import Metric
from dkmed.metrics.jit import kernel
from dkmed.metrics.space import Points


@kernel
def silhouette_sums(near: Nearest, weights: np.ndarray, squared: bool) -> tuple[float, float]:
    """The cost, and the weighted sum of medoid silhouettes."""
    cost = result = 0.0
    for i in range(len(weights)):
        cost += weights[i] * near.first[i]
        if 0 < near.second[i] < np.inf:
            ratio = near.first[i] / near.second[i]
            result += weights[i] * (1 - (math.sqrt(ratio) if squared else ratio))
    return cost, result


def medoids_for_each(
    metric: Metric, sample: Summary, centres: Points, served: Tally, ks: list[int], spread: Spread
) -> Iterable[Points]:
    near = two_nearest(metric.between(sample.points, centres))

    def solve(k: int) -> Points:
        effort = series_effort(sample.points.size, k, metric)
        rough = sample
        if effort.summary_rows < sample.points.size:
            rough = draw(sample.points, sample.weights, near, served, effort.summary_rows).rescaled(
                served
            )
        space = metric.between(rough.points, centres)
        start = centres.take(reverse_greedy(space, rough.weights, k, Terms.of(metric, k))[0])
        search = Search(metric, rough.points, rough.weights, start, centres, True, effort)
        medoids = search.improve(lambda _: None)
        for _ in range(Q["polish"]):
            medoids = _settle(metric, sample, medoids)
        return medoids.take(np.argsort(medoids.positions))

    return spread(solve, ks)


Q = dict(polish=2, near=32, rows=2048, sites=6, rounds=1, steps=30, per=0)


def _settle(metric: Metric, sample: Summary, medoids: Points) -> Points:
    """Move each medoid to the best of the rows nearest to it."""
    from dkmed.metrics.space import join

    near = two_nearest(metric.between(sample.points, medoids))
    clusters = group_by(near.label, medoids.size)
    close = best_of(clusters, near.first[clusters.members], Q["near"])[0]
    hopefuls = join(medoids, sample.points.take(close.members))
    distinct = np.sort(np.unique(hopefuls.positions, return_index=True)[1])
    groups = group_by(
        np.concatenate([np.arange(medoids.size), close.labels()]), medoids.size, distinct
    )
    costs = judge(
        metric.between(sample.points, hopefuls), full_jury(clusters, sample.weights), groups
    )
    return hopefuls.take(best_of(groups, costs, 1)[0].members)
