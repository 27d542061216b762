"""Good medoids for each of many k, at a small part of the price of a fit for each."""

import numpy as np

from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.effort import Effort, sweep_effort
from dkmed.algorithms.refine.measured import Measured
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.summary import Summary, by_clusters
from dkmed.algorithms.refine.swaps import settle, solution
from dkmed.algorithms.sharing import spread
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, first_of_each, join, union

_RUN = 8  # values of k that one thread searches in turn
_PART_ROWS, _PART_ROWS_PER_MEDOID = 1000, 120
_NEAR_K = 1.15


def medoids_for_each(
    metric: Metric, summary: Summary, centres: Points, ks: list[int], scale: float
) -> list[Points]:
    """For ascending `ks`, from the tree's centres at the largest.

    A run of values is searched downwards, each from the answer before, on a part of the
    summary. The whole then takes that part's noise out of each answer.
    """
    sites = join(summary.points, centres)
    sites = sites.take(first_of_each(sites))

    def solve(run: np.ndarray) -> list[Points]:
        size = _PART_ROWS + _PART_ROWS_PER_MEDOID * int(run[-1])
        rough = by_clusters(metric, summary, centres, size)
        answers: list[Points] = []
        for k in run[::-1].tolist():
            # A few medoids move far when one goes, and a distant k says little.
            warm = bool(answers) and k > _RUN and answers[-1].size <= _NEAR_K * k
            start = answers[-1] if warm else centres
            space = metric.between(rough.points, start)
            start = start.take(reverse_greedy(space, rough.weights, k, Terms.of(metric, k))[0])
            effort = sweep_effort(rough.points.size, k, metric, warm, scale)
            search = Search(metric, rough.points, rough.weights, start, centres, True, effort)
            medoids = search.improve(lambda _: None)
            answers.append(_settled(metric, summary, sites, medoids, effort))
        return answers[::-1]

    runs = np.array_split(ks, -(-len(ks) // _RUN))[::-1]  # the longest work first
    return [medoids for answers in spread(solve, runs)[::-1] for medoids in answers]


def _settled(
    metric: Metric, summary: Summary, sites: Points, medoids: Points, effort: Effort
) -> Points:
    """`sites` holds the summary's rows, and then all other sites."""
    space, by_position = metric.between(summary.points, sites), np.argsort(sites.positions)
    start = by_position[np.searchsorted(sites.positions, medoids.positions, sorter=by_position)]
    found = solution(space, summary.weights, start)
    found = settle(Measured(space, 0), summary.weights, found, effort.sample_rows, 1)
    return union(sites.take(found.medoids))
