"""What a row pays: its cost from its medoid if that serves it, or else the price of being left out.

| Fit | Served within | Price |
| plain | any finite cost | infinity, for which a ceiling stands in while the fit works |
| capped | `max_distance` | the cost at that distance |
| coverage | `max_distance` | one `unit`, so high that costs only break ties |
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dkmed.metrics.matrices.ceiling import ordinary_limit

_ABOVE_REACH = 2**20  # swaps still see the costs beside it, and it blurs a bound by a millionth
_BEYOND_ANY = 1e300


class Status(IntEnum):
    SERVED = 0
    MISSING = 1
    TOO_FAR = 2
    NO_ROUTE = 3
    NO_ROOM = 4


class Tariff(NamedTuple):
    squared: bool = False  # a cost is the square of a distance
    reach: float = math.inf  # the largest cost at which a row is served
    price: float = math.inf
    covers: bool = False  # only the rows that are left out count

    def within(self, distance: float, covers: bool, dtype: np.dtype) -> "Tariff":
        """Distances of this type that round to the given one are served."""
        reach = rounded = float(dtype.type(distance))
        if self.squared:
            reach = rounded * rounded
            while math.sqrt(above := math.nextafter(reach, math.inf)) <= rounded:
                reach = above
        price = distance * distance if self.squared else distance
        if covers:  # a power of two, so that dividing by it rounds nothing
            price = math.ldexp(_ABOVE_REACH, math.frexp(reach)[1])
        return Tariff(self.squared, reach, price, covers)

    def at_most(self, ceiling: float) -> "Tariff":
        """With this in place of infinity. A cap needs no such thing."""
        return self if self.is_capped else self._replace(price=ceiling)

    @property
    def is_capped(self) -> bool:
        return self.reach < math.inf

    @property
    def has_ceiling(self) -> bool:
        return self.price < math.inf and not self.is_capped

    @property
    def ordinary(self) -> float:
        """A row that pays more is not served."""
        return self.reach if self.is_capped else ordinary_limit(self.price)

    @property
    def most_looked_up(self) -> float:
        """For a matrix's cells. Rankings need finite ones, in their order past a cap too."""
        return _BEYOND_ANY if self.is_capped else self.price

    @property
    def unit(self) -> float:
        """Of what a fit works with, in the cost that it reports."""
        return self.price if self.covers else 1.0

    def status(self, costs: np.ndarray) -> np.ndarray:
        """Of rows with these costs from their medoids. A missing row has NaN."""
        found = np.where(costs <= self.reach, Status.SERVED, Status.TOO_FAR).astype(np.int8)
        found[costs == np.inf], found[np.isnan(costs)] = Status.NO_ROUTE, Status.MISSING
        return found

    def paid(self, costs: np.ndarray) -> np.ndarray:
        """In the end: under coverage a served row pays nothing."""
        served = 0.0 if self.covers else np.minimum(costs, self.price)
        return np.where(costs <= self.reach, served, self.price)
