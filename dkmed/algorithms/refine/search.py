"""The search for better medoids among weighted rows in memory: all the data, or a summary of it.

Each round picks sites by the dual's prices, swaps among them, and restarts the swaps from the
dual's favourites.
"""

from collections.abc import Callable

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.nearest import Nearest, total, two_nearest
from dkmed.algorithms.refine import dual
from dkmed.algorithms.refine.effort import Effort
from dkmed.algorithms.refine.pairs import Pairs, near_pairs, ranked_medoids
from dkmed.algorithms.refine.samples import Samples
from dkmed.algorithms.refine.shortlist import shortlist
from dkmed.algorithms.refine.swaps import Solution, descend, settle, solution
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, first_of_each, join

_CLOSED = 1 - 1e-6  # a bound this near the cost leaves nothing to look for


class Search:
    """Medoids come from the sites: `start`, `pool` and, if `rows_are_sites`, the rows."""

    def __init__(
        self, metric: Metric, rows: Points, weights: np.ndarray, start: Points, pool: Points,
        rows_are_sites: bool, effort: Effort,
    ) -> None:  # fmt: skip
        self.metric, self.effort, self.k = metric, effort, start.size
        # With neighbours side by side, the pairs of one site lie close together in memory.
        near = two_nearest(metric.between(rows, start))
        order = group_by(near.label, self.k, group_by(near.second_label, self.k).members).members
        rows, self.weights = rows.take(order), weights[order]
        self.rows_are_sites = rows_are_sites
        given = join(start, pool)
        given = given.take(first_of_each(given))
        self.sites = given
        if rows_are_sites:
            self.sites = join(rows, given.take(~np.isin(given.positions, rows.positions)))
        self.positions, self.site_at = np.unique(self.sites.positions, return_index=True)
        self.rows = self.sites.take(slice(rows.size)) if rows_are_sites else rows
        self.space = metric.between(self.rows, self.sites)
        self.site_space = metric.among(self.sites)
        self.few_sites = self.sites.size <= effort.sites  # then every round takes them all
        near = Nearest(*(array[order] for array in near))
        self.best = Solution(total(self.weights * near.first), self.locate(start), near)
        self.kept = self.locate(pool)[:: -(-pool.size // effort.sites) or 1]
        self.dual = self._opening_prices()

    def locate(self, points: Points) -> np.ndarray:
        return self.site_at[np.searchsorted(self.positions, points.positions)]

    @property
    def medoids(self) -> Points:
        best = self.best.medoids
        return self.sites.take(best[np.argsort(self.sites.positions[best])])

    def improve(self, advance: Callable[[int], None]) -> Points:
        for _ in range(self.effort.rounds):
            if self.best.cost == 0 or (self._round() and self.few_sites):
                break
            advance(1)
        return self.medoids

    def prove(self, advance: Callable[[int], None]) -> float:
        """Go on searching with exact prices. Returns a lower bound on the cost of any k sites.

        Prices that are tuned on some sites favour the others, so each round brings in those that
        they favour most.
        """
        bound, count = 0.0, min(self.effort.sites, self.sites.size)
        sites = np.arange(count) * self.sites.size // count
        for _ in range(self.effort.rounds):
            if bound >= self.best.cost * (_CLOSED - 2 * self.metric.cost_error):
                break
            sites, gap = np.union1d(sites, self.best.medoids), self.best.cost - bound
            self._round(sites)
            earnings = dual.all_earnings(self.space, self.weights, self.dual.prices)
            proven = dual.proven_bound(self.dual.prices, earnings, self.k, self.metric.cost_error)
            bound = max(bound, proven)
            if not self.few_sites:
                if abs(self.best.cost - proven - gap) < 0.02 * gap < 2e-4 * self.best.cost:
                    break  # settled, and another look at all pairs is dear
                sites = self._exchange(sites, earnings)
            advance(1)
        return bound

    def _exchange(self, sites: np.ndarray, earnings: np.ndarray) -> np.ndarray:
        """Trade the poorest sites for richer ones, no two of which are near the same old site."""
        outside = np.setdiff1d(np.arange(self.sites.size), sites)
        cells = group_by(two_nearest(self.site_space, sites).label, len(sites), outside)
        offered, _ = best_of(cells, earnings[cells.members], 1)
        both = np.concatenate([sites, offered.members])
        return both[np.argsort(earnings[both], kind="stable")[: self.effort.sites]]

    def _opening_prices(self) -> dual.Dual:
        near = self.best.near
        worth = near.first + 0.3 * (near.second - near.first if self.k > 1 else near.first)
        return dual.Dual.at(self.weights * worth, self.sites.size)

    def _round(self, sites: np.ndarray | None = None) -> bool:
        """Returns whether the best solution is proven best among this round's sites."""
        ranked, costs = ranked_medoids(self.space, self.best.medoids)
        # A row looks as far as its third medoid, which leaves room for the medoids to move.
        limits = costs[:, 2].copy()
        live = self.weights > 0
        limits[live] = np.maximum(limits[live], 1.05 * self.dual.prices[live] / self.weights[live])
        limits[~live] = 0
        sites = self._promising_sites(ranked) if sites is None else sites
        pairs = near_pairs(self.space, sites, limits, 3 * self.effort.pairs)
        self.best = self._settle(descend(self.space, self.weights, pairs, self.best))
        reach = costs[:, 2] if self.k > 2 else 2 * costs[:, self.k - 1]
        scales = self.weights * (reach - costs[:, 0])
        scales += live * (0.2 * total(scales) / len(scales) + 1e-3 * self.best.cost / len(scales))
        closed = self._restart(pairs, self.weights * limits, scales)
        earned = np.empty(len(pairs.sites))
        dual.weighted_earnings(pairs, self.weights, self.dual.prices, earned)
        self.kept = pairs.sites[np.argsort(earned, kind="stable")[: self.effort.sites // 3]]
        return closed

    def _restart(self, pairs: Pairs, ceilings: np.ndarray, scales: np.ndarray) -> bool:
        self.dual.pace[0] = dual.PACE
        tried = np.sort(self.best.medoids)
        for _ in range(self.effort.restarts):
            bound = dual.ascend(
                self.dual,
                pairs,
                self.weights,
                ceilings,
                scales,
                self.k,
                self.best.cost,
                self.effort.steps,
            )
            if bound >= self.best.cost * _CLOSED:
                return True
            favourites = np.sort(np.argsort(-self.dual.usage, kind="stable")[: self.k])
            if not np.array_equal(favourites, tried):
                tried = favourites
                start = solution(self.space, self.weights, favourites)
                self._offer(self._settle(descend(self.space, self.weights, pairs, start)))
        return False

    def _settle(self, found: Solution) -> Solution:
        """Without this, a rival on rough sites would lose to any long-polished solution."""
        if not self.rows_are_sites or self.few_sites:
            return found
        return settle(self.space, self.weights, found, self.effort.sample_rows // 4)

    def _offer(self, rival: Solution) -> None:
        if rival.cost < self.best.cost:
            self.best = rival

    def _promising_sites(self, ranked: np.ndarray) -> np.ndarray:
        """The sites that earn most in each cluster, judged by the rows in and around it."""
        if self.few_sites:
            return np.arange(self.sites.size)
        around = group_by(ranked.ravel(), self.k)
        around = around._replace(members=around.members // ranked.shape[1])
        samples = Samples.whole(around, self.weights, self.dual.prices)
        nearby = group_by(two_nearest(self.site_space, self.best.medoids).label, self.k)
        count = max(2, (self.effort.sites - len(self.kept) // 2) // self.k)
        best = shortlist(self.space, samples, nearby, count, 2 * self.effort.sample_rows, cap=0.0)
        return np.unique(np.concatenate([self.best.medoids, self.kept, best.members]))
