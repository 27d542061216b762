"""Good medoids for each of many k, at a small part of the price of a fit for each."""

import numpy as np

from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import NONE_FIXED
from dkmed.algorithms.refine.coreset import Coreset, by_clusters
from dkmed.algorithms.refine.effort import Effort, sweep_effort
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.start import survivors
from dkmed.algorithms.refine.swaps import settle, solution
from dkmed.algorithms.sharing import spread
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points, first_of_each, join, union

_RUN = 8  # values of k that one thread searches in turn
_PART_ROWS, _PART_ROWS_PER_MEDOID = 1000, 120
_NEAR_K = 1.15


def medoids_for_each(
    metric: Distance, coreset: Coreset, centres: Points, ks: list[int], scale: float,
    only: Points | None = None, fixed: np.ndarray = NONE_FIXED,
) -> list[Points]:  # fmt: skip
    """For ascending `ks`, from the root's centres at the largest. `only` holds all sites, if given.

    A run of values is searched downwards, each from the answer before, on a part of the
    coreset. The whole then takes that part's noise out of each answer.
    """
    pool = sites = centres if only is None else only
    if only is None:
        sites = join(coreset.points, pool)
        sites = sites.take(first_of_each(sites))
    order = np.argsort(sites.positions)

    def settled(medoids: Points, effort: Effort) -> Points:
        space, weights = metric.between(coreset.points, sites), coreset.weights
        start, stay = (
            order[np.searchsorted(sites.positions, positions, sorter=order)]
            for positions in (medoids.positions, fixed)
        )
        found = solution(space, weights, start)
        found = settle(Measured(space, 0), weights, found, effort.sample_rows, 1, stay)
        return union(sites.take(found.medoids))

    def solve(run: np.ndarray) -> list[Points]:
        rough = coreset
        if only is None:
            size = _PART_ROWS + _PART_ROWS_PER_MEDOID * int(run[-1])
            rough = by_clusters(metric, coreset, centres, size)
        answers: list[Points] = []
        rows, weights = rough.points, rough.weights
        for k in run[::-1].tolist():
            # A few medoids move far when one goes, and a distant k says little.
            warm = bool(answers) and k > _RUN and answers[-1].size <= _NEAR_K * k
            start = answers[-1] if warm else centres
            start = start.take(survivors(metric, rows, weights, start, k, fixed))
            effort = sweep_effort(rows.size, k, metric, warm, scale, only and only.size)
            search = Search(metric, rows, weights, start, pool, only is None, effort, fixed)
            medoids = search.improve(lambda _: None)
            answers.append(medoids if only else settled(medoids, effort))
        return answers[::-1]

    runs = np.array_split(ks, -(-len(ks) // _RUN))[::-1]  # the longest work first
    return [medoids for answers in spread(solve, runs)[::-1] for medoids in answers]
