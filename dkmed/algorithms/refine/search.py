"""The search for better medoids among weighted rows in memory: all the data, or a coreset of it.

Each round shortlists sites by the dual's prices, swaps among them, and restarts the swaps from the
dual's favourites.
"""

from collections.abc import Callable, Iterator

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import NONE_FIXED, total, two_nearest
from dkmed.algorithms.refine import dual
from dkmed.algorithms.refine.coreset import rows_that_matter
from dkmed.algorithms.refine.counting import Counting
from dkmed.algorithms.refine.effort import NEAR_MEDOIDS, Effort, kept_sites, within
from dkmed.algorithms.refine.openings import FREE, Openings, all_opened, costs_of
from dkmed.algorithms.refine.pairs import Pairs, near_pairs, ranked_medoids
from dkmed.algorithms.refine.prices import cover_scales, first_prices, price_scales
from dkmed.algorithms.refine.samples import Samples
from dkmed.algorithms.refine.shortlist import shortlist
from dkmed.algorithms.refine.swaps import Solution, descend, settle, solution
from dkmed.algorithms.sharing import alongside, work_done
from dkmed.batches import take
from dkmed.metrics.distance import Distance
from dkmed.metrics.matrices.ceiling import ceiling_for_search
from dkmed.metrics.points import Points, first_of_each, join

CLOSED = 1 - 1e-6  # a bound this near the cost leaves nothing to look for
_COVERED = 1 - 1e-3  # under coverage, where it seldom comes so near: 20% of the time
_SURELY_LESS = 1 - 1e-10  # than the exact sum
# A percentage is the cost that the rule saves on large data with heavy tails.
_COSTLY = 2.5  # times the mean cost of a row. Rows that pay so much are tried as sites: 0.03%
_ROUNDS_FOR_SKEW = 2  # more for each round, if such rows were to pay the whole cost: 0.03%
_MOST_CLOSEST = 3  # times a cluster's even share of the sites, for the rows nearest a medoid: 0.12%
_PRICE_ROOM = 1.05  # a row looks past its price, so that the price can rise: 0.03%
# The dual likes all copies of a site alike. Looking past them saves 0.1% where most rows repeat.
_TRIES_PAST_COPIES = 3
_WAYS_AMONG_FEW = 8  # sites, to try one medoid more or fewer: up to 0.03% of cost
_PAIRS_FOR_WAYS = 2**20  # of rows and medoids, since each way measures them all anew
_SETTLINGS = 8  # at most: they end when one gains nothing


class Search:
    """Medoids come from the sites: `start`, `pool` and, if `rows_are_sites`, the rows.

    Those of `start` that are at the positions `fixed` stay. `openings` lets their number move.
    """

    def __init__(
        self, metric: Distance, rows: Points, weights: np.ndarray, start: Points, pool: Points,
        rows_are_sites: bool, effort: Effort, fixed: np.ndarray = NONE_FIXED,
        openings: Openings | None = None,
    ) -> None:  # fmt: skip
        self.idle_cost = 0.0  # of the rows that are left out, which any bound may add
        matter = None if rows_are_sites else rows_that_matter(metric, rows, weights)
        if matter is not None and matter.any() and not matter.all():
            idle = np.flatnonzero(~matter & (weights > 0))
            paid = two_nearest(metric.at_most(np.inf).between(rows, start), rows=idle).first
            self.idle_cost = total(weights[idle] * paid) * _SURELY_LESS
            rows, weights = rows.take(matter), weights[matter]
        if metric.tariff.has_ceiling:
            cost = total(weights * two_nearest(metric.between(rows, start)).first)
            dearest = float(openings.costs.max()) if openings else 0.0
            metric = metric.at_most(ceiling_for_search(metric.tariff.price, weights, cost, dearest))
        self.metric, self.effort, k = metric, effort, start.size
        self.most = openings.most if openings else k
        # With neighbours side by side, the pairs of one site lie close together in memory.
        near = two_nearest(metric.between(rows, start))
        order = group_by(near.label, k, group_by(near.second_label, k).members).members
        rows, self.weights = rows.take(order), weights[order]
        self.rows_are_sites = rows_are_sites
        given = join(start, pool)
        self.sites = given = given.take(first_of_each(given))
        if rows_are_sites:
            self.sites = join(rows, given.take(~np.isin(given.positions, rows.positions)))
            rows = self.sites.take(slice(rows.size))
        self.positions, self.site_at = np.unique(self.sites.positions, return_index=True)
        self.rows, (self.space, self.flipped) = rows, metric.both_ways(rows, self.sites)
        self.cost_error = metric.error_between(rows, self.sites)
        self.costs = Measured(self.space, kept_sites(effort, k, self.sites.size, metric))
        has_room = len(self.costs.owners) == self.sites.size
        self.keeps_all_costs = has_room and (effort.exhaustive or not metric.counted)
        if self.keeps_all_costs:
            self.space = self.flipped = self.costs.whole(metric.symmetric and rows_are_sites)
            self.costs = Measured(self.space, 0)
        all_rows = rows_are_sites and self.sites.size == rows.size
        self.mirrored = all_rows and metric.symmetric
        self.site_space = self.space if all_rows else metric.among(self.sites, rows)
        self.fixed = self.site_at[np.searchsorted(self.positions, fixed)]
        near = take(near, order)
        cost = total(self.weights * near.first) + all_opened(openings, start)
        self.best = Solution(cost, self.locate(start), near)
        self.openings = costs_of(openings, self.sites)
        self.counting = openings and Counting(
            self.costs, self.weights, self.openings, self.most, self.fixed
        )
        self.kept = self.locate(pool)[:: -(-pool.size // effort.sites) or 1]
        self._ranked: tuple[Solution, np.ndarray, np.ndarray] | None = None
        self.tried = np.arange(0)  # the last round's sites
        # Then every round takes them all.
        self.few_sites = self.sites.size <= effort.sites and self.sites.size <= self.most_sites()
        is_at_limit = k == self.most < self.sites.size
        terms = FREE if is_at_limit else self.openings, metric.tariff.covers
        prices = first_prices(self.best, self.weights, *terms)
        self.dual = dual.Dual.at(prices, self.sites.size, self.fixed, self.openings)

    @property
    def k(self) -> int:
        return len(self.best.medoids)

    def solution(self, medoids: np.ndarray) -> Solution:
        return solution(self.costs.of(medoids), self.weights, medoids, self.openings)

    def locate(self, points: Points) -> np.ndarray:
        return self.site_at[np.searchsorted(self.positions, points.positions)]

    @property
    def medoids(self) -> Points:
        best = self.best.medoids
        return self.sites.take(best[np.argsort(self.sites.positions[best])])

    def improve(self, advance: Callable[[float], None], since: int = 0) -> Points:
        """Calls `advance` with each finished share of the work, which is counted from `since`."""
        if self.best.cost == 0 or len(self.fixed) == self.most:
            return self.medoids
        # Heavy tails make many local optima, far apart in cost.
        skew = total(self._costly_rows()[1]) / self.best.cost * (not self.metric.tariff.covers)
        rounds = round(self.effort.rounds * (1 + _ROUNDS_FOR_SKEW * skew * skew))
        before = work_done()
        for left in range(rounds - 1, -1, -1):
            cost = self.best.cost
            if cost == 0 or (self.round(self._shortlist()) and self.few_sites):
                break
            if left == 1 and self.best.cost > cost * (1 - self.effort.least_gain):
                break
            if 2 * work_done() - before - since > self.effort.most_work:
                break  # another such round would pass it
            before = work_done()
            advance(1 / rounds)
        if self.effort.exhaustive:
            self._exhaust()
        return self.medoids

    def _ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's few nearest medoids, and its costs from them."""
        if self._ranked is None or self._ranked[0] is not self.best:
            medoids = self.best.medoids
            self._ranked = self.best, *ranked_medoids(self.costs.of(medoids), medoids)
        return self._ranked[1:]

    def most_sites(self) -> int:
        """For a round: taken evenly from all, so many have no more near pairs than can be held."""
        around = np.bincount(self._ranking()[0][:, :NEAR_MEDOIDS].ravel(), minlength=self.k)
        pairs = int(around[self._site_labels()].sum())
        held = max(self.k, self.effort.most_pairs * self.sites.size // max(pairs, 1))
        return min(held, self.effort.sites, self.sites.size)

    def limits(self) -> np.ndarray:
        """A row looks as far as its third medoid, which leaves room for the medoids to move."""
        limits = np.minimum(self._ranking()[1][:, NEAR_MEDOIDS - 1], self.space.charge.price)
        return np.where(self.weights > 0, limits, 0)

    def _room_for_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """How far each row looks, and how fast its price may move."""
        limits, live = self.limits(), self.weights > 0
        with np.errstate(over="ignore"):
            priced = _PRICE_ROOM * self.dual.prices[live] / self.weights[live]
        limits[live] = np.maximum(limits[live], np.minimum(priced, self.space.charge.price))
        if self.metric.tariff.covers:
            return limits, cover_scales(self.weights, self.metric.tariff.price)
        return limits, price_scales(self.best, self.weights, self._ranking()[1], self.openings)

    def _near_pairs(self, sites: np.ndarray, limits: np.ndarray) -> Iterator[Pairs]:
        space = self.costs.of(sites)
        flipped = (
            self.flipped if space is self.space else space
        )  # kept costs are not worth skipping
        return near_pairs(space, flipped, sites, limits, self.effort.most_pairs)

    def tune_prices(self, sites: np.ndarray) -> None:
        """On these sites, or on as many of them as can be held."""
        limits, scales = self._room_for_prices()
        pairs = next(self._near_pairs(sites, limits))
        self.dual.pace[0] = dual.PACE
        self._ascend(pairs, self.weights * limits, scales, self.k, self.best.cost)

    def _ascend(
        self, pairs: Pairs, ceilings: np.ndarray, scales: np.ndarray, k: int, goal: float
    ) -> float:
        terms = k, goal, self.effort.steps, self.most
        return dual.ascend(self.dual, pairs, self.weights, ceilings, scales, *terms)

    def round(self, sites: np.ndarray) -> bool:
        """Returns whether the best solution is proven best among these sites."""
        limits, scales = self._room_for_prices()
        closed, lots, earnings = False, [], []
        for pairs in self._near_pairs(sites, limits):
            if len(pairs.sites) == len(sites):
                closed = self._restart(pairs, self.weights * limits, scales)
            else:  # prices tuned on one lot would favour the others
                self.best = self._descend(pairs, self.best)
            lots.append(pairs.sites)
            earned = dual.earnings(pairs, self.weights, self.dual.prices)
            earnings.append(earned + self.dual.openings[pairs.sites])
            self.costs.of(sites)  # for the next lot: the swaps may have put some of them out
        self.tried = np.concatenate(lots)[np.argsort(np.concatenate(earnings), kind="stable")]
        self.kept = self.tried[: self.effort.sites // 3]
        self.few_sites &= len(lots) == 1
        return closed

    def _spread_out(self, sites: np.ndarray) -> np.ndarray:
        """The leading few of each cluster. In a large one, each site has very many near rows."""
        clusters = group_by(self._site_labels(), self.k, sites)
        ranks = np.arange(len(sites), dtype=float)
        return best_of(clusters, ranks, max(1, self.effort.sites // self.k))[0].members

    def _site_labels(self) -> np.ndarray:
        """The cluster of each site."""
        beyond = np.arange(self.space.n_rows * self.rows_are_sites, self.sites.size)
        labels = two_nearest(self.site_space, self.best.medoids, beyond).label
        return np.concatenate([self.best.near.label, labels]) if self.rows_are_sites else labels

    def _restart(self, pairs: Pairs, ceilings: np.ndarray, scales: np.ndarray) -> bool:
        """Swap from the best, and then from the dual's favourites, while it looks for the next."""
        self.dual.pace[0] = dual.PACE
        start: Solution | None = self.best
        started = np.sort(self.best.medoids)
        for _ in range(self.effort.restarts):
            bound = alongside(self._ascend, pairs, ceilings, scales, self.k, self.best.cost)
            self._try(pairs, start)
            if bound() >= self.best.cost * (_COVERED if self.metric.tariff.covers else CLOSED):
                return True
            usage = np.where(self.dual.is_fixed, np.inf, self.dual.usage)
            start, k = None, self._favoured_count()
            for _ in range(_TRIES_PAST_COPIES):
                favourites = np.sort(np.argsort(-usage, kind="stable")[:k])
                if np.array_equal(favourites, started):
                    break
                started = favourites
                start = self.solution(favourites)
                # A favourite that serves no row is a copy of another.
                idle = np.bincount(start.near.label, minlength=k) == 0
                copies = favourites[idle & ~self.dual.is_fixed[favourites]]
                if not (self.rows_are_sites and len(copies)):
                    break
                usage[copies] = -1
        self._try(pairs, start)
        if self.counting:
            affordable = _PAIRS_FOR_WAYS / (self.rows.size * self.k)
            ways = within(affordable, 1, _WAYS_AMONG_FEW if self.few_sites else 1)
            for start in self.counting.one_more_or_fewer(pairs, self.best, ways):
                self._try(pairs, start)
        return False

    def _favoured_count(self) -> int:
        """How many sites the dual has used of late."""
        if not self.counting:
            return self.k
        return within(total(self.dual.usage) + 0.5, max(1, len(self.fixed)), self.most)

    def _try(self, pairs: Pairs, start: Solution | None) -> None:
        if start and (rival := self._descend(pairs, start)).cost < self.best.cost:
            self.best = rival

    def _descend(self, pairs: Pairs, start: Solution) -> Solution:
        """Settling lets a rival on a rough shortlist compete: 0.03% of a sweep's costs."""
        found = self._moved(pairs, start)
        return self._settled(found) if self.rows_are_sites and not self.few_sites else found

    def _moved(self, pairs: Pairs, start: Solution) -> Solution:
        """By swaps, and by opening and closing if that is allowed."""

        def swapped(start: Solution) -> Solution:
            space = self.costs.of(pairs.sites, start.medoids)
            return descend(space, self.weights, pairs, start, self.fixed, self.openings)

        return self.counting.descend(pairs, start, swapped) if self.counting else swapped(start)

    def _settled(self, found: Solution, times: int = 2) -> Solution:
        terms = self.effort.sample_rows // 4, times, self.fixed, self.openings
        return settle(self.costs, self.weights, found, *terms)

    def settle_from(self, sites: np.ndarray) -> None:
        """Take these, once they have settled among the rows, if they then cost less."""
        rival = self._settled(self.solution(sites), _SETTLINGS)
        self.best = min(self.best, rival, key=lambda found: found.cost)

    def _exhaust(self) -> None:
        """Swap until no site at all improves on any medoid."""
        before, sites = None, np.arange(self.sites.size)
        while self.best is not before:
            before = self.best
            for pairs in near_pairs(
                self.space, self.flipped, sites, self.limits(), self.effort.most_pairs
            ):
                self.best = self._moved(pairs, self.best)

    def _costly_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that lie far out, and what each pays."""
        first, weight = self.best.near.first, total(self.weights)
        if 0 < 2 * (paying := total(self.weights[first > 0])) < weight:
            weight = paying  # beside very many copies of a medoid, all other rows would seem far
        rows = np.flatnonzero(first > _COSTLY * (total(self.weights * first) / weight))
        return rows, self.weights[rows] * first[rows]

    def _closest(self, rows: np.ndarray) -> np.ndarray:
        """Those nearest each medoid. They gain too little for a sample to show, but often."""
        near, quota = self.best.near, self.effort.sites / self.k
        roots = np.sqrt(np.bincount(near.label, minlength=self.k))
        counts = np.minimum(self.effort.sites / 2 * roots / total(roots), _MOST_CLOSEST * quota)
        clusters = group_by(near.label, self.k, rows)
        best = best_of(clusters, near.first[clusters.members], int(counts.max()) + 1)[0]
        labels = best.labels()
        return best.members[np.arange(len(labels)) - best.starts[labels] < counts[labels]]

    def _shortlist(self) -> np.ndarray:
        """The medoids, the last round's richest sites, and others that it did not try."""
        if self.few_sites:
            return np.arange(self.sites.size)
        k, budget = self.k, self.effort.sites
        labels, kept = self._site_labels(), self._spread_out(self.kept)
        untried = np.ones(self.sites.size, bool)
        untried[self.tried] = False
        # A far row earns mostly from itself, which a sample of its cluster would not show.
        far = close = np.arange(0)
        if self.rows_are_sites:
            rows, paid = self._costly_rows()
            far = rows[np.argsort(-paid, kind="stable")]
            far = far[untried[far]][: budget // 2]
            untried[far] = False
        if self.rows_are_sites and self.effort.tries_closest:
            close = self._closest(np.flatnonzero(untried[: self.space.n_rows]))
            untried[close] = False
        ranked = self._ranking()[0]
        around = group_by(ranked.ravel(), k)
        around = around._replace(members=around.members // ranked.shape[1])
        richest = shortlist(
            self.space,
            Samples.whole(around, self.weights, self.dual.prices),
            group_by(labels, k, np.flatnonzero(untried)),
            max(2, (budget - len(kept) - len(close)) // k),
            2 * self.effort.sample_rows,
            cap=0.0,
            openings=self.openings,
        )
        return np.unique(np.concatenate([self.best.medoids, kept, far, close, richest.members]))
