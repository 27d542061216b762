"""The search with every row whole: two chains of annealing, which pool their gains now and then."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.refine.pairs import ranked_medoids
from dkmed.algorithms.sharing import spread
from dkmed.algorithms.sizes.annealing import Run, anneal
from dkmed.algorithms.sizes.assigning import Assigned, Hint, assign
from dkmed.algorithms.sizes.layout import WIDTH, Books, Layout
from dkmed.algorithms.sizes.patches import BARRED, Ground, Patch
from dkmed.algorithms.sizes.problem import ROUNDING, Problem, own_rows
from dkmed.metrics.matrices.lookup import LOOKUP_EXPENSE
from dkmed.metrics.points import Points, first_of_each, join

_STRETCHES = 16  # after each of which the two chains are blended
_HEAT = 0.25  # times a cluster's cost over the root of its count of rows
_MENDINGS, _LEAST_MENDINGS = 4, 400  # kicks for each cluster in a stretch, and at least
_SPLIT_ROWS, _SLIGHT = 2, 0.003  # room for so many, if it is no more than this share of a load
_MOST_KEPT_PAIRS = 2**24  # of a slow distance: 128 MB


class WholeRows:
    def __init__(self, problem: Problem, start: Assigned, moves_medoids: bool = True) -> None:
        metric, rows, k = problem.metric, problem.rows, start.medoids.size
        sites = join(problem.sites or rows, start.medoids) if moves_medoids else start.medoids
        self.problem, self.sites = problem, sites.take(first_of_each(sites))
        self.space = metric.between(rows, self.sites)
        self.site_space = metric.among(self.sites, rows)
        are_rows = moves_medoids and not problem.sites
        is_slow = metric.expense > 2 * LOOKUP_EXPENSE and (metric.remembers or not metric.counted)
        if is_slow and rows.size * self.sites.size <= _MOST_KEPT_PAIRS:
            self.space = Measured(self.space, self.sites.size).whole(are_rows and metric.symmetric)
            self.site_space = self.space if are_rows else self.site_space
        everyone = np.arange(self.sites.size)
        least, most = problem.sizes.settled(self.sites, start.assignment.size)
        near_sites = everyone[: rows.size, None]
        if not are_rows:
            near_sites = ranked_medoids(self.space, everyone)[0]
        may_count = moves_medoids and not problem.sizes.equal
        self.counts = problem.counts(k) if may_count else (k, k)
        self.ground = Ground(
            problem.weights, problem.demands, np.array(near_sites, np.int64, order="C"),
            least * (1 - ROUNDING / 2), most * (1 + ROUNDING / 2),
            problem.opening_costs(self.sites),
            np.isin(self.sites.positions, problem.fixed) | (not moves_medoids),
            own_rows(rows, self.sites), problem.rates(k),
        )  # fmt: skip
        self.best = self._rounded(start)

    def _rounded(self, start: Assigned) -> Layout:
        """Each row goes where its largest part was."""
        labels, paid, k = start.labels, start.assignment.paid, start.medoids.size
        medoids = np.zeros(self.counts[1], np.int64)
        medoids[:k] = own_rows(self.sites, start.medoids)
        out = np.flatnonzero(labels == k)
        homes = labels.astype(np.int64)
        homes[out] = two_nearest(self.space, medoids[:k], out).label if len(out) else 0
        paid = np.where(paid >= self.ground.rates.barred, BARRED, paid)
        return Layout(np.array([k]), medoids, homes, labels == k, paid)

    def _figures(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's demand past its bounds, and its cost."""
        ground, sites = self.ground, layout.medoids[: layout.k[0]]
        loads = np.bincount(layout.homes, ground.demands * ~layout.is_out, len(sites))
        costs = np.bincount(layout.homes, layout.paid, len(sites)) + ground.openings[sites]
        overs = abs(loads - np.clip(loads, ground.least[sites], ground.most[sites]))
        return overs + (costs >= BARRED), costs

    def standing(self, layout: Layout) -> tuple[float, float]:
        overs, costs = self._figures(layout)
        return total(overs), total(costs)

    def blend(self, one: Layout, other: Layout) -> Layout:
        """Where some clusters of the one have just the rows of some of the other, the better."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        one, other = sorted((one, other), key=self.standing)
        k, m = one.k[0], other.k[0]
        _, mine, theirs = np.intersect1d(one.medoids[:k], other.medoids[:m], return_indices=True)
        ends = np.append(one.homes, mine), np.append(other.homes, theirs) + k
        graph = coo_array((np.ones(len(ends[0]), bool), ends), (k + m, k + m))
        n_parts, parts = connected_components(graph, directed=False)
        figures = zip((*self._figures(one), None), (*self._figures(other), None), strict=True)
        overs, costs, counts = (
            np.bincount(parts[k:], new, n_parts) - np.bincount(parts[:k], old, n_parts)
            for old, new in figures
        )
        is_better = (overs < 0) | ((overs == 0) & (costs < 0))
        if not self.counts[0] <= k + counts[is_better].sum() <= self.counts[1]:
            is_better &= counts == 0
        is_kept = is_better[parts] == (np.arange(k + m) >= k)
        slots, is_new = np.cumsum(is_kept) - 1, is_better[parts[one.homes]]
        medoids = np.zeros_like(one.medoids)
        medoids[: is_kept.sum()] = np.append(one.medoids[:k], other.medoids[:m])[is_kept]
        homes = slots[np.where(is_new, other.homes + k, one.homes)]
        rest = (np.where(is_new, new, old) for old, new in zip(one[3:], other[3:], strict=True))
        return Layout(np.array([is_kept.sum()]), medoids, homes, *rest)

    def _chain(
        self, start: Layout, work: int, heats: tuple[float, float], seed: int
    ) -> tuple[Layout, Layout]:
        now, best = (Layout(*(array.copy() for array in start)) for _ in range(2))
        n, k, demand = len(start.homes), int(start.k[0]), self.problem.demand
        penalty = (total(start.paid[start.paid < BARRED]) or 1.0) / (demand or 1.0)
        state, mendings = np.array([seed], np.uint64), max(_MENDINGS * k, _LEAST_MENDINGS)
        patch = Patch.of(n, self.sites.size, min(WIDTH, self.counts[1] + 2))
        anneal(
            self.space.plain, self.space, self.site_space.plain, self.ground, now, best,
            Books.of(n, self.counts[1]), patch,
            Run(state, work, mendings, heats, *self.counts, penalty),
        )  # fmt: skip
        return now, best

    def improve(self, work: int, advance: Callable[[float], None]) -> bool:
        """Says whether the sizes are kept."""
        now = self.best
        for stretch in range(_STRETCHES):
            if not (work or self.standing(self.best)[0]):
                break
            heats = _HEAT * (1 - stretch / _STRETCHES), _HEAT * (1 - (stretch + 1) / _STRETCHES)
            chain = partial(self._chain, now, work // _STRETCHES, heats)
            ends, bests = zip(*spread(chain, (2 * stretch, 2 * stretch + 1)), strict=True)
            now = self.blend(*ends)
            self.best = self.blend(self.blend(self.blend(*bests), now), self.best)
            advance(1 / _STRETCHES)
        return not self.standing(self.best)[0]

    @property
    def medoids(self) -> Points:
        return self.sites.take(self.best.medoids[: self.best.k[0]])

    @property
    def labels(self) -> np.ndarray:
        """With k for a row that is left out."""
        return np.where(self.best.is_out, self.best.k[0], self.best.homes).astype(np.int32)


def with_slack(problem: Problem, found: Assigned) -> Assigned:
    """Shared out again within tighter bounds, so that a split row finds room near its place."""
    (least, most), k = problem.sizes.of(found.medoids), found.medoids.size
    spare = min(total(most) - problem.demand, (most - least).min() * k)
    if least.any():
        spare = min(spare, problem.demand - total(least))
    enough = min(_SPLIT_ROWS * problem.demands.max(), _SLIGHT * problem.demand / k)
    margin = min(max(problem.demand / problem.rows.size / 2, enough), spare / k / 2)
    if not margin > 0:
        return found
    sizes = problem.sizes
    sizes = sizes._replace(least=sizes.least + margin * (sizes.least > 0), most=sizes.most - margin)
    return assign(problem._replace(sizes=sizes), found.medoids, Hint(found.prices), 2) or found
