"""What a metric may learn of each column, summed up a block at a time."""

from typing import NamedTuple

import numpy as np


def _root_mean_square(values: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Down each column, with no square that overflows or vanishes."""
    unit = abs(values).max(axis=0, initial=0)
    unit[unit == 0] = 1
    return unit * np.sqrt((shares * (values / unit) ** 2).sum(axis=0))


class Columns(NamedTuple):
    n_rows: int
    missing: bool
    mean: np.ndarray
    deviation: np.ndarray
    least: np.ndarray
    greatest: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Columns":
        share = 1 / max(len(values), 1)
        mean = (values * share).sum(axis=0)
        return cls(
            len(values),
            bool(np.isnan(values).any()),
            mean,
            _root_mean_square(values - mean, share),
            np.fmin.reduce(values, axis=0, initial=np.inf),
            np.fmax.reduce(values, axis=0, initial=-np.inf),
        )

    def plus(self, other: "Columns") -> "Columns":
        if not (self.n_rows and other.n_rows):
            return self if self.n_rows else other
        count, gap = self.n_rows + other.n_rows, other.mean - self.mean
        a, b = self.n_rows / count, other.n_rows / count
        parts = np.array([self.deviation, other.deviation, gap])
        return Columns(
            count,
            self.missing or other.missing,
            self.mean + b * gap,
            _root_mean_square(parts, np.array([[a], [b], [a * b]])),
            np.minimum(self.least, other.least),
            np.maximum(self.greatest, other.greatest),
        )

    @property
    def varies(self) -> np.ndarray:
        return self.greatest > self.least
