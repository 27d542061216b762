"""Which medoid serves each row in the end, and which rows are left out."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups, group_by
from dkmed.algorithms.nearest import Nearest, silhouettes
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.metrics.tariff import Status, Tariff
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES


@kernel
def _fill_own(space: Space, clusters: Groups, sites: np.ndarray, out: np.ndarray) -> None:
    tile = new_tile(space, np.int64(1))
    for j in range(len(sites)):
        rows = clusters.members[clusters.starts[j] : clusters.starts[j + 1]]
        for start in range(0, len(rows), LANES):
            for lane in range(fill(space, rows, start, sites[j : j + 1], tile)):
                out[rows[start + lane]] = tile[lane]


def own_costs(space: Space, labels: np.ndarray, which: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write the costs of these rows from the sites that their labels name."""
    _fill_own(space, group_by(labels, space.n_sites, which), np.arange(space.n_sites), out)
    return out


class Service(NamedTuple):
    """Labels, costs and every figure of a result come from this."""

    near: Nearest  # in plain costs: the row's own medoid, and the nearest of the others
    status: np.ndarray

    @classmethod
    def by_nearest(cls, near: Nearest, tariff: Tariff) -> "Service":
        return cls(near, tariff.status(near.first))

    def given(self, labels: np.ndarray, space: Space, tariff: Tariff) -> "Service":
        """Under sizes. A row with the label -1 keeps its nearest medoid's cost."""
        near, moved = self.near, (labels >= 0) & (labels != self.near.label)
        own = Nearest(
            np.where(moved, labels, near.label),
            own_costs(space, labels, np.flatnonzero(moved), near.first.copy()),
            np.where(moved, near.label, near.second_label),
            np.where(moved, near.first, near.second),
        )
        status = np.where(self.is_served & (labels < 0), Status.NO_ROOM, tariff.status(own.first))
        return Service(own, status)

    @property
    def is_served(self) -> np.ndarray:
        return self.status == Status.SERVED

    @property
    def labels(self) -> np.ndarray:
        return np.where(self.is_served, self.near.label, -1)

    def silhouettes(self, k: int, squared: bool) -> np.ndarray:
        """Below zero for a row that lies nearer another medoid than its own."""
        first, second = self.near.first, self.near.second
        near = self.near._replace(first=np.minimum(first, second), second=np.maximum(first, second))
        return silhouettes(near, k, squared) * np.where(second < first, -1, 1) * self.is_served
