"""What the algorithms need from a metric: the costs between points, and what those obey."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from dkmed.metrics.charging import charged
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space, notes_on
from dkmed.metrics.tariff import Tariff


class Distance(ABC):
    """Turns points into a `Space`. It never changes."""

    tariff: Tariff
    power: int | None = None  # the cost is this power of a true metric; None if that is not known
    symmetric = False  # True if a cost is the same both ways, so that one way is enough

    compiled = True
    counted = False  # its time is unknown, so the search keeps to a number of distances
    remembers = False  # it works out no distance twice
    has_middles = False  # whether clusters gain from being redrawn around `middles`
    far_share = 1.0  # of the expense, for a pair that proves too far to matter. Alike on all CPUs
    expense: float  # about how many Euclidean columns one cost takes
    width: int  # numbers in a usual point

    dtype: np.dtype = np.dtype(np.float64)  # of a cost
    cost_error = 1e-12  # the relative rounding error of a cost
    point_error = 0.0  # how far rounding the points can move a distance

    @abstractmethod
    def measure(self, rows: Points, sites: Points) -> Space:
        """The costs of serving these rows from these sites."""

    def between(self, rows: Points, sites: Points) -> Space:
        """What the rows pay, with what the triangle inequality needs to skip some pairs."""
        space = charged(self.measure(rows, sites), self.tariff)
        notes_on(space)["origin"] = Origin(self, rows, sites)
        if not (power := self.power_between(rows, sites)):
            return space
        vanishing = float(np.finfo(self.dtype).tiny * self.width) ** (1 / power)
        return space._replace(
            power=power, slack=(2 * self.cost_error + 1e-9, 2 * self.point_error + vanishing)
        )

    def both_ways(self, rows: Points, sites: Points) -> tuple[Space, Space]:
        """Also from the sites to the rows, for skipping. A space without a power skips nothing."""
        space = self.between(rows, sites)
        return space, self.between(sites, rows) if space.power else space

    def power_between(self, rows: Points, sites: Points) -> int | None:
        return self.power

    def error_between(self, rows: Points, sites: Points) -> float:
        """The `cost_error` that a proof must allow for."""
        return self.cost_error

    def matter(self, rows: Points) -> np.ndarray:
        """False for a row that is known to cost the same from every site."""
        return np.ones(rows.size, bool)

    def among(self, sites: Points, rows: Points | None = None) -> Space:
        """The costs between sites. Where they are not known, the rows may stand in for them."""
        return self.between(sites, sites)

    def middles(
        self, rows: Points, weights: np.ndarray, labels: np.ndarray, centres: Points
    ) -> Points | None:
        """The mean of each centre's rows, at a negative position, if a mean makes sense."""
        return None

    @property
    def squared(self) -> bool:
        return self.tariff.squared

    def under(self, tariff: Tariff) -> Self:
        return self if tariff == self.tariff else self._with(tariff=tariff)

    def at_most(self, ceiling: float) -> Self:
        return self.under(self.tariff.at_most(ceiling))

    def plain(self) -> Self:
        """Its costs as they are, with no cap or ceiling."""
        return self.under(Tariff(self.squared))

    @property
    def assumed_power(self) -> int:
        """An unknown distance is treated as a metric, so that the guarantee holds if it is one."""
        return self.power or (2 if self.squared else 1)

    def distances(self, costs: np.ndarray) -> np.ndarray:
        """Undo the squaring of the k-means objective."""
        return np.sqrt(costs) if self.squared else costs

    def unsquared(self) -> Self:
        """The plain distance between the same points."""
        return self.under(Tariff())

    def _with(self, **changes: Any) -> Self:
        twin = object.__new__(type(self))  # not `copy`, which would drop what is held
        vars(twin).update(vars(self), **changes)
        return twin


class Origin(NamedTuple):
    """What a space was made from, so that another process can make any part of it."""

    metric: Distance
    rows: Points
    sites: Points


def origin_of(space: Space) -> Origin | None:
    """None for a table of kept costs."""
    return notes_on(space).get("origin")
