"""Move each medoid to the site that best serves the rows which it was given."""

from functools import cached_property

import numpy as np

from dkmed.algorithms.groups import Groups, best_of, group_by
from dkmed.algorithms.nearest import Nearest, two_nearest
from dkmed.algorithms.refine.middles import towards_middles
from dkmed.algorithms.refine.samples import Samples, score
from dkmed.algorithms.refine.shortlist import central_reach, central_rows, shortlist
from dkmed.algorithms.service import own_costs
from dkmed.algorithms.sizes.assigning import Assigned
from dkmed.algorithms.sizes.problem import Problem, own_rows
from dkmed.metrics.points import Points, join
from dkmed.metrics.space import Space

_SAMPLE_ROWS = 64  # of a cluster, which weed its sites out
_NEAR_THE_MIDDLE = 8  # rows: the best is all but always among them
_CLOSE = 0.1  # of the mean cost: a nearer row pulls no harder


class Recentring:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.sites = problem, problem.sites or problem.rows
        self.space = problem.metric.between(problem.rows, self.sites)
        has_own_costs = problem.openings and len(problem.openings.costs) > 1
        is_even = problem.sizes.are_alike and not has_own_costs
        # Then any point could be a centre, if the metric has points between its rows.
        self.are_alike = is_even and not (problem.sites or problem.metric.tariff.covers)

    @cached_property
    def site_space(self) -> Space:
        return self.problem.metric.among(self.sites, self.problem.rows).plain

    def clusters(
        self, found: Assigned, centres: Points | None = None
    ) -> tuple[Nearest, np.ndarray]:
        """Each row's label, its cost from there, and its weight: 0 if it is left out."""
        (metric, rows, weights, *_), labels = self.problem, found.labels
        is_served = labels < found.medoids.size
        space, labels = metric.between(rows, centres or found.medoids), labels * is_served
        costs = own_costs(space, labels, np.flatnonzero(is_served), np.zeros(rows.size))
        costs[~is_served] = costs.max()
        return Nearest(labels, costs, labels, costs), weights * is_served

    def middles(self, found: Assigned) -> Points | None:
        return self._middles(found, *self.clusters(found)) if self.are_alike else None

    def _middles(self, found: Assigned, near: Nearest, weights: np.ndarray) -> Points | None:
        if not near.first[weights > 0].any():
            return None
        metric, rows, *_ = self.problem
        return towards_middles(metric, rows, weights, found.medoids, near, _CLOSE)

    def best_sites(self, found: Assigned, offered: tuple[Points, Groups] | None = None) -> Points:
        """A centre that is no site gives way to one, and a medoid only to a better one."""
        problem, medoids, (near, weights) = self.problem, found.medoids, self.clusters(found)
        k, is_served = medoids.size, found.labels < found.medoids.size
        samples = Samples.whole(group_by(near.label, k, np.flatnonzero(is_served)), weights)
        sites, groups = offered or (self.sites, self._candidates(found, near, weights))
        space = problem.metric.between(problem.rows, sites) if offered else self.space
        openings = problem.opening_costs(sites)
        loads = np.bincount(near.label, problem.demands * is_served, k)
        groups = self._able(sites, groups, medoids, loads)
        best = shortlist(space, samples, groups, 1, _SAMPLE_ROWS, openings=openings)
        now = np.bincount(near.label, weights * near.first, k) + problem.opening_costs(medoids)
        now[medoids.positions < 0] = np.inf
        better = score(space, samples, best) + openings[best.members] < now[best.labels()]
        order = np.arange(k)
        order[best.labels()[better]] = k + np.arange(np.count_nonzero(better))
        return join(medoids, sites.take(best.members[better])).take(order)

    def _candidates(self, found: Assigned, near: Nearest, weights: np.ndarray) -> Groups:
        k, problem = found.medoids.size, self.problem
        if problem.sites:
            labels = two_nearest(self.site_space, own_rows(self.sites, found.medoids)).label
            return group_by(labels, k)
        if self.are_alike and (middles := self._middles(found, near, weights)):
            clusters = group_by(near.label, k, np.flatnonzero(found.labels < k))
            costs = self.clusters(found, middles)[0].first[clusters.members]
            return best_of(clusters, costs, _NEAR_THE_MIDDLE)[0]
        if self.are_alike:
            return central_rows(near, central_reach(near, k))
        return group_by(near.label, k)

    def _able(self, sites: Points, groups: Groups, medoids: Points, loads: np.ndarray) -> Groups:
        """The sites that could take their cluster over as it is."""
        labels, positions = groups.labels(), sites.positions[groups.members]
        is_able = ~np.isin(positions, medoids.positions)
        is_able &= ~np.isin(medoids.positions, self.problem.fixed)[labels]
        if not self.problem.sizes.are_alike:
            (least, most), own = self.problem.sizes.at(positions), self.problem.sizes.of(medoids)
            loads = np.clip(loads, *own)[labels]
            is_able &= (least <= loads) & (loads <= most)
        starts = np.searchsorted(labels[is_able], np.arange(medoids.size + 1))
        return Groups(starts, groups.members[is_able])
