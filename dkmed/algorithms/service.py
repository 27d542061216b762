"""Which medoid serves each row in the end, and which rows are left out."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Nearest, silhouettes
from dkmed.metrics.tariff import Status, Tariff


class Service(NamedTuple):
    """Labels, costs and every figure of a result come from this."""

    near: Nearest  # in plain costs: `label` and `first` are of the row's own medoid
    status: np.ndarray

    @classmethod
    def by_nearest(cls, near: Nearest, tariff: Tariff) -> "Service":
        return cls(near, tariff.status(near.first))

    @property
    def is_served(self) -> np.ndarray:
        return self.status == Status.SERVED

    @property
    def labels(self) -> np.ndarray:
        return np.where(self.is_served, self.near.label, -1)

    def silhouettes(self, k: int, squared: bool) -> np.ndarray:
        return silhouettes(self.near, k, squared) * self.is_served
