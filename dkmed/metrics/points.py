"""Rows or sites in the form that their metric measures."""

from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.batches import Batch


class Points(NamedTuple):
    positions: np.ndarray  # int64, in the whole input
    values: Batch

    def take(self, which: np.ndarray | slice) -> "Points":
        return Points(self.positions[which], batches.take(self.values, which))

    @property
    def size(self) -> int:
        return len(self.positions)


def join(*parts: Points) -> Points:
    return batches.join(parts)


def union(*parts: Points) -> Points:
    """The distinct points of all parts, by ascending position."""
    joined = join(*parts)
    return joined.take(np.unique(joined.positions, return_index=True)[1])


def first_of_each(points: Points) -> np.ndarray:
    """The indices at which each position first occurs, in the points' own order."""
    return np.sort(np.unique(points.positions, return_index=True)[1])
