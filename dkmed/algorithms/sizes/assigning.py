"""The cheapest assignment to given medoids, for rows that can be listed again and again."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.sizes.lists import PLACES, Lists, Offer, scattered
from dkmed.algorithms.sizes.problem import ROUNDING, Problem, Rates, Sizes
from dkmed.algorithms.sizes.sharing_out import Shares, picked, share_out
from dkmed.batches import evenly, take
from dkmed.metrics.points import Points

_SMALL = 2**14  # pairs: so few are all listed
_PATIENCE = 8  # rounds of listing, after which the lists are made longer
_HASTE = 0.25  # in a search's steps
_STEP, _LEAST_SAMPLE = 5, 16  # a cold start takes its prices from one row in so many, if enough


class Assignment(NamedTuple):
    """Rows are listed and shared out, and those that would move are listed again."""

    offer: Offer
    lists: Lists
    demands: np.ndarray
    sizes: Sizes
    shares: Shares
    size: int  # under equal sizes: each cluster has this many rows, or one more

    @property
    def labels(self) -> np.ndarray:
        """k for a row that is left out."""
        return picked(self.lists.labels, self.shares.places).astype(np.int32)

    @property
    def paid(self) -> np.ndarray:
        return picked(self.lists.costs, self.shares.places)

    def with_lists(self, rows: np.ndarray, lists: Lists) -> "Assignment":
        """These rows' new lists, whose spares are their labels, so that there is still a way."""
        self.lists.labels[rows], self.lists.costs[rows] = lists
        return _shared(self.offer, self.lists, self.demands, self.sizes, self.size) or self


def bounds_of(offer: Offer, sizes: Sizes, size: int) -> tuple[np.ndarray, np.ndarray]:
    n_out = int(offer.rates.leaves_out)
    least, most = sizes.settled(offer.medoids, size)
    return np.append(least, [0.0] * n_out), np.append(most, [np.inf] * n_out)


def _least_of_convex(cost: Callable[[int], float], start: int, low: int, high: int) -> int:
    at, step = start, 1
    while step:
        better = [n for n in (at + step, at - step) if low <= n <= high]
        nearer = next((n for n in better if cost(n) < cost(at)), None)
        at, step = (at, step // 2) if nearer is None else (nearer, 2 * step)
    return at


def _shared(
    offer: Offer, lists: Lists, demands: np.ndarray, sizes: Sizes, size: int, haste: float = 0.0
) -> Assignment | None:
    latest, k = [offer.prices], offer.medoids.size

    @cache
    def at(size: int) -> Shares | None:
        shares = share_out(lists, demands, *bounds_of(offer, sizes, size), latest[0], haste)
        latest[0] = shares.prices if shares else latest[0]
        return shares

    def cost(size: int) -> float:
        return shares.cost if (shares := at(size)) else np.inf

    # Where rows are left out, how many to serve is part of the answer. With no cap, mostly none is.
    rates = offer.rates
    if sizes.equal and rates.leaves_out and cost(size) >= rates.lightest * rates.price:
        most = round(total(demands)) // k
        size = _least_of_convex(cost, size, 0, most)
    if (shares := at(size)) is None:
        return None
    return Assignment(offer._replace(prices=shares.prices), lists, demands, sizes, shares, size)


def has_room(least: np.ndarray, most: np.ndarray, demand: float) -> bool:
    return total(least) * (1 - ROUNDING) <= demand <= total(most) * (1 + ROUNDING)


class Hint(NamedTuple):
    """From an assignment to medoids like these."""

    prices: np.ndarray
    served: float = 1.0  # under equal sizes, the share of the rows that is not left out
    labels: np.ndarray | None = None  # of the same rows

    def for_rows(self, share: float) -> "Hint":
        """For other rows, each of which stands for that share of what one of these does."""
        return Hint(self.prices * share, self.served)


def first_assignment(
    medoids: Points, hint: Hint, rates: Rates, sizes: Sizes, demands: np.ndarray,
    listed: Callable[[Offer, np.ndarray], Lists], haste: float = 0.0,
) -> Assignment | None:  # fmt: skip
    """`listed(offer, loads)` lists all rows, with spares that give about those loads.

    None if there is no way.
    """
    demand, k, longest = total(demands), medoids.size, len(hint.prices) + 1
    places = longest if len(demands) * k <= _SMALL else min(PLACES, longest)
    offer, size = Offer(medoids, hint.prices, rates, places), round(hint.served * demand) // k
    least, most = bounds_of(offer, sizes, size)
    if not has_room(least, most, demand):
        return None
    room = np.minimum(most, demand) - least
    loads = least + room * ((demand - total(least)) / (total(room) or 1))
    while not (found := _shared(offer, listed(offer, loads), demands, sizes, size, haste)):
        if offer.places == longest:
            return None
        offer = offer._replace(places=min(2 * offer.places, longest))
    return found


class Assigned(NamedTuple):
    """Of a problem in memory."""

    cost: float  # with the opening costs
    medoids: Points
    labels: np.ndarray
    assignment: Assignment

    @property
    def prices(self) -> np.ndarray:
        return self.assignment.offer.prices

    @property
    def hint(self) -> Hint:
        is_equal = self.assignment.sizes.equal
        demands, is_served = self.assignment.demands, self.labels < self.medoids.size
        served = total(demands[is_served]) / total(demands) if is_equal else 1.0
        return Hint(self.prices, served, self.labels)


def _cold_hint(problem: Problem, medoids: Points) -> Hint:
    n, k = problem.rows.size, medoids.size
    if n >= _STEP * _LEAST_SAMPLE * k and n * k > _SMALL:
        sample = problem.sample(evenly(n // _STEP, n))
        if sample.demand and (rough := assign(sample, medoids, rounds=1)):
            return rough.hint.for_rows(1 / _STEP)
    return Hint(np.zeros(k + problem.rates(k).leaves_out))


def assign(
    problem: Problem, medoids: Points, hint: Hint | None = None, rounds: float = np.inf
) -> Assigned | None:
    """With no limit on the rounds of listing, it is the cheapest there is. One round is hasty."""
    (metric, rows, weights, demands, *_), haste = problem, _HASTE * (rounds == 1)
    if hint is None:
        hint, rounds = _cold_hint(problem, medoids), max(rounds, 2)
    longest, spares = len(hint.prices) + 1, [hint.labels]

    def listed(offer: Offer, loads: np.ndarray) -> Lists:
        labels = spares.pop() if spares else None
        labels = scattered(np.arange(rows.size), loads) if labels is None else labels
        return offer.lists(metric, rows, weights, demands, labels)

    rates, done = problem.rates(medoids.size), 1
    found = first_assignment(medoids, hint, rates, problem.sizes, demands, listed, haste)
    while found and done < rounds and found.offer.places < longest:
        offer, done = found.offer, done + 1
        if is_slow := done % _PATIENCE == 0:
            offer = offer._replace(places=min(2 * offer.places, longest))
        lists = offer.lists(metric, rows, weights, demands, found.labels)
        if not len(moving := offer.would_move(lists, demands)):
            break
        if is_slow or haste:
            found = _shared(offer, lists, demands, problem.sizes, found.size, haste) or found
        else:
            found = found.with_lists(moving, take(lists, moving))
    opening = all_opened(problem.openings, medoids)
    return found and Assigned(found.shares.cost + opening, medoids, found.labels, found)
