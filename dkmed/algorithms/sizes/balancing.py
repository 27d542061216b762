"""Medoids for rows that may be split: share out, recentre, and move medoids by their prices.

A cluster's price says what more room there would be worth. So medoids move from where it is low to
where it is high, which recentring alone would take very many steps to do.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import group_by
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.sharing import spread
from dkmed.algorithms.sizes.assigning import Assigned, Hint, assign
from dkmed.algorithms.sizes.effort import SizesEffort
from dkmed.algorithms.sizes.problem import Problem
from dkmed.algorithms.sizes.recentring import Recentring
from dkmed.algorithms.sizes.room import with_room
from dkmed.algorithms.sizes.sharing_out import picked
from dkmed.batches import evenly, lots
from dkmed.metrics.points import Points, first_of_each, join

_SETTLED = 3e-4  # of the cost: a step that gains less is the last
_FIRST_STEPS, _TRIAL_STEPS, _LAST_STEPS = 4, 2, 12
_LAST_GAIN = 2e-3  # on all the rows, where a step takes ten times as long
_FIRST_BATCH = 10  # one medoid in so many moves at once, until that fails
_SPLIT_GAIN = 0.3  # of a cluster's cost, from a second medoid in it


class _Move(NamedTuple):
    n_new: int
    n_gone: int
    skip: int  # in the rankings, past moves that have failed
    number: int


def _cheapest(*found: Assigned | None) -> Assigned | None:
    return min(filter(None, found), key=lambda one: one.cost, default=None)


class _Balancing:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.recentring = problem, Recentring(problem)

    def assign(self, medoids: Points, hint: Hint | None = None) -> Assigned | None:
        return assign(self.problem, medoids, hint, rounds=1)

    def settled(
        self, found: Assigned | None, most: int, free: bool, least_gain: float = _SETTLED
    ) -> Assigned | None:
        """If `free`, the centres need not be sites."""
        for _ in range(most):
            if not found:
                break
            moved = self.recentring.middles(found) if free else self.recentring.best_sites(found)
            if moved is None or not (free or (moved.positions != found.medoids.positions).any()):
                break
            before, found = found, _cheapest(found, self.assign(moved, found.hint))
            if not found or found.cost > before.cost * (1 - least_gain):
                break
        return found

    def improved(self, found: Assigned, steps: int, free: bool) -> Assigned:
        """Two trials at a time move a batch of medoids. After a failure it halves, or moves on."""
        kinds = [(1, 1), (1, 0), (0, 1)] if self.problem.openings else [(1, 1)]
        batches, failures = dict.fromkeys(kinds, -(-found.medoids.size // _FIRST_BATCH)), 0
        for turn, kind in zip(range(steps // (_TRIAL_STEPS + 1)), cycle(kinds)):
            size, skip = batches[kind], 2 * (failures // len(kinds))
            sizes = [(size, skip), (size // 2, skip) if size > 1 else (1, skip + 1)]
            moves = [
                _Move(kind[0] * n, kind[1] * n, at, 2 * turn + i) for i, (n, at) in enumerate(sizes)
            ]
            rival = _cheapest(*spread(partial(self._tried, found, self._worth(found), free), moves))
            if rival and rival.cost < found.cost * (1 - _SETTLED / 10):
                found, failures = rival, 0
            else:
                batches[kind], failures = -(-size // 4), failures + (size == 1)
            if failures > found.medoids.size * len(kinds):
                break
        return found

    def _worth(self, found: Assigned) -> tuple[np.ndarray, np.ndarray]:
        """For each cluster, about what a second medoid would save, and what its own does."""
        (labels, costs), demands = found.assignment.lists, self.problem.demands
        own, k, prices = found.labels, found.medoids.size, found.prices
        priced = costs + demands[:, None] * prices[labels]
        others = np.where((labels < 0) | (labels == own[:, None]), np.inf, priced).min(axis=1)
        gaps = np.where(others < np.inf, others - picked(priced, found.assignment.shares.places), 0)
        loads, paid, margins = (
            np.bincount(own, v, k + 1)[:k] for v in (demands, found.assignment.paid, gaps)
        )
        rents = loads * prices[:k] - self.problem.opening_costs(found.medoids)
        return rents + _SPLIT_GAIN * paid, rents + margins

    def _tried(
        self, found: Assigned, worth: tuple[np.ndarray, np.ndarray], free: bool, move: _Move
    ) -> Assigned | None:
        problem, medoids, k, (gains, losses) = (
            self.problem,
            found.medoids,
            found.medoids.size,
            worth,
        )
        movable = np.flatnonzero(~np.isin(medoids.positions, problem.fixed))
        gone = np.roll(movable[np.argsort(losses[movable], kind="stable")], -(move.skip // 2))
        kept = np.setdiff1d(np.arange(k), gone := gone[: move.n_gone])
        hosts = np.roll(kept[np.argsort(-gains[kept], kind="stable")], -(move.skip % 4))
        starts, members = group_by(found.labels, k + 1)
        hosts = hosts[np.diff(starts)[hosts] > 0][: move.n_new]
        places = (lots(hosts + move.number * k) * np.diff(starts)[hosts]).astype(int)
        new = self.sites_for(members[starts[hosts] + places], medoids)
        fewest, most = problem.counts(k)
        if not (fewest <= len(kept) + new.size <= most and len(gone) + new.size):
            return None
        left_out = np.arange(k, len(found.prices))
        hint = Hint(found.prices[np.r_[kept, hosts[: new.size], left_out]], found.hint.served)
        if len(gone) == new.size:  # the newcomers could take just the rows of those that go
            hint = hint._replace(labels=np.argsort(np.r_[kept, gone, left_out])[found.labels])
        return self.settled(self.assign(join(medoids.take(kept), new), hint), _TRIAL_STEPS, free)

    def sites_for(self, rows: np.ndarray, taken: Points) -> Points:
        """Those nearest these rows, apart from the taken ones; each once."""
        sites = self.recentring.sites
        is_free = ~np.isin(sites.positions, taken.positions)
        if self.problem.sites and len(rows):
            free = np.flatnonzero(is_free)
            rows = free[two_nearest(self.recentring.space, free, rows).label] if len(free) else free
        new = sites.take(rows[is_free[rows]])
        return new.take(first_of_each(new))

    def spread_evenly(self, like: Points) -> Points:
        """As many medoids, as dense as the demand. The rows must be in the order of `_by_place`."""
        fixed = like.take(np.isin(like.positions, self.problem.fixed))
        ends, count = np.cumsum(self.problem.demands), like.size - fixed.size
        rows = np.searchsorted(ends, (np.arange(count) + 0.5) * (ends[-1] / max(count, 1)))
        both = join(fixed, self.sites_for(rows, fixed), like)
        return both.take(first_of_each(both)[: like.size])


def _by_place(problem: Problem, medoids: Points, count: int) -> Problem:
    """Neighbours lie side by side in it, so it has about its share of each region."""
    near = two_nearest(problem.metric.between(problem.rows, medoids))
    order = np.lexsort((near.first, near.second_label, near.label))
    sample = problem.sample(order[evenly(count, len(order))])
    return sample if sample.demand else problem


def _on_sites(few: _Balancing, found: Assigned) -> Assigned | None:
    medoids, rows = few.recentring.best_sites(found), few.problem.rows
    if (medoids.positions >= 0).all():
        return few.assign(medoids, found.hint)
    placed = medoids.take(medoids.positions >= 0)  # the other centres served no row
    spare = np.flatnonzero(~np.isin(rows.positions, placed.positions))
    return few.assign(
        join(placed, rows.take(spare[evenly(medoids.size - placed.size, len(spare))]))
    )


def _on_a_sample(few: _Balancing, starts: list[Points], steps: int) -> Assigned | None:
    even = with_room(few.problem, few.spread_evenly(starts[0]))
    firsts = [found for found in spread(few.assign, [*starts, even]) if found]
    free = bool(firsts and not len(few.problem.fixed) and few.recentring.middles(firsts[0]))
    best = _cheapest(*spread(lambda first: few.settled(first, _FIRST_STEPS, free), firsts))
    if not (best := few.settled(best, steps // 4, free)):
        return None
    best = few.improved(best, steps, free)
    return _cheapest(_on_sites(few, best), *firsts) if free else best


def _on_all_rows(whole: _Balancing, found: Assigned | None, free_steps: int) -> Assigned | None:
    """In many dimensions a sample places the middles too roughly: 0.5% of cost."""
    if found and whole.problem.metric.has_middles and not len(whole.problem.fixed):
        middles = whole.recentring.middles(found) if free_steps else None
        freed = whole.settled(middles and whole.assign(middles, found.hint), free_steps, True)
        found = _cheapest(found, freed and whole.settled(_on_sites(whole, freed), 1, False))
    return whole.settled(found, _LAST_STEPS, False, _LAST_GAIN)


def balanced(
    problem: Problem, starts: list[Points], effort: SizesEffort, advance: Callable[[float], None]
) -> Assigned | None:
    """None if no start can be given room for the rows."""
    starts, found = [with_room(problem, start) for start in starts], None
    if effort.steps:
        few = _Balancing(_by_place(problem, starts[0], min(effort.stepped_rows, problem.rows.size)))
        whole, share = _Balancing(problem), few.problem.rows.size / problem.rows.size
        found = _on_a_sample(few, starts, effort.steps)
        advance(0.5)
        found = found and whole.assign(found.medoids, found.hint.for_rows(share))
        found = _on_all_rows(whole, found, effort.free_steps)
    return found or _cheapest(*(assign(problem, start, rounds=1) for start in starts))
