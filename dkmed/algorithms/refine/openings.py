"""Opening costs: what each medoid adds to the cost, so that their number is part of the answer."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.metrics.points import Points

FREE = np.empty(0)  # the opening costs of a space's sites, where there are none


class Openings(NamedTuple):
    costs: np.ndarray  # one for all sites, or one for each; in the tariff's units
    first_site: int  # its position
    most: int  # medoids

    def of(self, sites: Points) -> np.ndarray:
        return self.costs[(sites.positions - self.first_site) * (len(self.costs) > 1)]


def costs_of(openings: Openings | None, sites: Points) -> np.ndarray:
    return openings.of(sites) if openings else FREE


def opened(costs: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """The opening cost of each of these sites of a space."""
    return costs[sites] if len(costs) else np.zeros(len(sites))


def all_opened(openings: Openings | None, medoids: Points) -> float:
    return total(costs_of(openings, medoids))
