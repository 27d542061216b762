"""The sizes that clusters must keep, and rows in memory that are to be shared out under them."""

import math
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import Openings
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.tariff import Tariff

ROUNDING = 1e-12  # of a load: sums of demands in another order differ by less
_BARRED = 4  # times all that a chain through every cluster could save
_LIGHTEST = 2.0**-10  # of the heaviest weight: a row with none must still be served if it can be


class Sizes(NamedTuple):
    least: np.ndarray  # one for all sites, or one for each
    most: np.ndarray
    first_site: int  # its position
    equal: bool  # then the bounds follow from the counts of rows and medoids
    counted: bool  # every row's demand is 1

    @property
    def are_alike(self) -> bool:
        return len(self.least) == len(self.most) == 1

    def of(self, sites: Points) -> tuple[np.ndarray, np.ndarray]:
        return self.at(sites.positions)

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least, most = (v[(positions - self.first_site) * (len(v) > 1)] for v in self[:2])
        return least, most

    def settled(self, sites: Points, size: int) -> tuple[np.ndarray, np.ndarray]:
        """As `of`, once the smaller of the equal sizes is known."""
        if not self.equal:
            return self.of(sites)
        return np.full(sites.size, float(size)), np.full(sites.size, size + 1.0)

    def scaled(self, share: float) -> "Sizes":
        """For a sample of the rows."""
        least, most = self.least * share, self.most * share
        if self.counted:
            least, most = np.floor(least), np.ceil(most)
        return self._replace(least=least, most=most)

    def are_kept(self, medoids: Points, loads: np.ndarray) -> bool:
        if self.equal:
            return bool(loads.max() - loads.min() <= 1)
        least, most = self.of(medoids)
        return bool(((loads >= least * (1 - ROUNDING)) & (loads <= most * (1 + ROUNDING))).all())


class Rates(NamedTuple):
    """The tariff, for kernels. With a finite price, the rows left out are one more cluster."""

    reach: float
    price: float
    lightest: float  # a row that is left out weighs at least this
    barred: float  # for a pair past the reach, so that there is always some assignment

    @classmethod
    def of(cls, tariff: Tariff, heaviest: float, k: int) -> "Rates":
        reach = math.nextafter(tariff.price, 0) if tariff.has_ceiling else tariff.reach
        lightest = _LIGHTEST * heaviest * tariff.has_ceiling
        return cls(reach, tariff.price, lightest, _BARRED * (k + 1) * heaviest * tariff.price)

    @property
    def leaves_out(self) -> bool:
        return self.price < math.inf


class Problem(NamedTuple):
    metric: Distance
    rows: Points
    weights: np.ndarray
    demands: np.ndarray
    sites: Points | None  # None where they are the rows
    sizes: Sizes
    fixed: np.ndarray  # positions
    openings: Openings | None

    @property
    def demand(self) -> float:
        return total(self.demands)

    def counts(self, k: int) -> tuple[int, int]:
        """The fewest and the most medoids, given an answer with k."""
        return (1, self.openings.most) if self.openings else (k, k)

    def opening_costs(self, sites: Points) -> np.ndarray:
        return self.openings.of(sites) if self.openings else np.zeros(sites.size)

    def rates(self, k: int) -> Rates:
        return Rates.of(self.metric.tariff, float(self.weights.max()), k)

    def sample(self, which: np.ndarray) -> "Problem":
        """With sizes and weights that let it stand for the whole."""
        share = total(self.demands[which]) / self.demand
        return self._replace(
            rows=self.rows.take(which),
            weights=self.weights[which] * (self.rows.size / len(which)),
            demands=self.demands[which],
            sizes=self.sizes.scaled(share),
        )


def own_rows(rows: Points, sites: Points) -> np.ndarray:
    """The row that each site is, or -1."""
    found, order = np.full(sites.size, -1), np.argsort(sites.positions)
    own = np.flatnonzero(np.isin(rows.positions, sites.positions))
    found[order[np.searchsorted(sites.positions[order], rows.positions[own])]] = own
    return found
