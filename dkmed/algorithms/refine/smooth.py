"""Medoids and prices for smooth data, on which very many answers cost nearly the same.

Single swaps gain too little there, and the dual's steps do not settle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import group_by
from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.refine.cells import Cells
from dkmed.algorithms.refine.fractional import balanced
from dkmed.algorithms.refine.middles import glided
from dkmed.algorithms.refine.proof import bound_from, offered, price_sites
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.skipping import roots
from dkmed.batches import evenly

_SITES_PER_MEDOID = 48  # that hold fractions. Half as many leave 0.2% more of a gap in the plane
_SMALL = 0.1 / _SITES_PER_MEDOID  # a new site's fraction. A poor site with less is dropped
_ROOM = 1.15  # a row looks so much farther than its price reached, so that the price can rise


class Spread(NamedTuple):
    """k medoids, in fractions over some sites of a search."""

    sites: np.ndarray
    fractions: np.ndarray
    reach: np.ndarray  # for each row: the distance at which they add up to one

    @classmethod
    def even(cls, search: Search) -> "Spread":
        clusters = group_by(search.best.near.label, search.k).split()
        some = [rows[evenly(min(_SITES_PER_MEDOID, len(rows)), len(rows))] for rows in clusters]
        sites = np.union1d(np.concatenate(some), search.best.medoids)
        return cls(sites, np.ones(len(sites)), roots(search.space, search.limits()))

    def handed_down(self, coarse: Search, cells: Cells, search: Search) -> "Spread":
        """From a search on the cells to that on their rows."""
        reach = self.reach[coarse.locate(search.rows.take(cells.rows))][cells.labels]
        return Spread(search.locate(coarse.sites.take(self.sites)), self.fractions, reach)


def tuned(
    search: Search, spread: Spread, rounds: int, advance: Callable[[float], None]
) -> tuple[float, Spread]:
    """A lower bound. Each round prices all sites, and brings in those that earn too much."""
    (sites, fractions, reach), weights, bound = spread, search.weights, 0.0
    for _ in range(rounds):
        limits, is_fixed = _ROOM * reach, search.dual.is_fixed[sites]
        for _ in range(search.space.power // 2):
            limits = limits * limits
        limits = np.minimum(limits, search.space.charge.price)
        fractions, prices = balanced(
            search.metric, search.rows, weights, limits, search.sites.take(sites), fractions,
            is_fixed, search.k,
        )  # fmt: skip
        search.dual.prices[:] = prices
        reach = roots(search.space, np.divide(prices, weights, 0 * prices, where=weights > 0))
        bound = max(bound, bound_from(search, earnings := price_sites(search)))
        free = np.where(is_fixed, 0, fractions)
        usual = total(free * earnings[sites]) / total(free)
        new = offered(search, sites, earnings, usual)
        new = new[np.argsort(earnings[new], kind="stable")[: _SITES_PER_MEDOID * search.k // 2]]
        stays = (fractions > _SMALL) | (earnings[sites] < usual)
        sites = np.concatenate([sites[stays], new])
        fractions = np.concatenate([fractions[stays], np.full(len(new), _SMALL)])
        advance(1 / rounds)
    return bound, Spread(sites, fractions, reach)


def glide(search: Search) -> None:
    """Move all medoids at once, if the metric has points between its rows and that costs less."""
    metric, medoids = search.metric, search.best.medoids
    is_fixed = search.dual.is_fixed[medoids]
    centres = glided(metric, search.rows, search.weights, search.sites.take(medoids), is_fixed)
    if centres is None:
        return
    sites = np.where(is_fixed, medoids, two_nearest(metric.between(centres, search.sites)).label)
    if len(np.unique(sites)) == search.k:
        search.settle_from(sites)
