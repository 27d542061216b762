"""The interface that every metric has."""

from abc import ABC, abstractmethod

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.space import Points, Space
from dkmed.simd.jit import kernel

MOST_COST = 1e300  # the search needs room above a cost, for its sums and steps
LEAST_SQUARABLE = 1e-140


@kernel
def _extreme_bits(bits: np.ndarray, no_sign: int) -> tuple[int, int]:
    # Non-negative floats sort as their bits do, and a loop over integers is vectorised.
    word = bits.dtype.type
    least, greatest = no_sign, word(0)
    for i in range(len(bits)):
        size = word(bits[i] & no_sign)
        least = min(least, size if size else no_sign)
        greatest = max(greatest, size)
    return least, greatest


def magnitudes(values: np.ndarray) -> tuple[float, float]:
    """The least absolute value but zero (NaN if none), and the greatest (NaN if any is NaN)."""
    word = np.dtype(f"i{values.itemsize}").type
    bits = _extreme_bits(values.reshape(-1).view(word), word(np.iinfo(word).max))
    least, greatest = np.array(bits, word).view(values.dtype).tolist()
    return least, greatest


class Metric(ABC):
    """Turns raw rows into points, and points into a `Space`."""

    # The cost of a pair is this power of a true metric; None if that is not known.
    power: int | None = None
    # About how many Euclidean features one distance costs. It sets the budget for refinement.
    expense: float
    # The relative rounding error of a distance, and the absolute error from rounding the points.
    slack: float = 1e-12
    blur: float = 0.0
    width: int  # of a point
    dtype: np.dtype = np.dtype(np.float64)
    tolerates_missing = False

    def __init__(self, squared: bool, column_names: tuple[str, ...] | None = None) -> None:
        self.squared = squared
        self.column_names = column_names
        self.scaling: np.ndarray | None = None  # (2, columns): the shift and the scale

    @property
    def assumed_power(self) -> int:
        """An unknown distance is treated as a metric, so that the guarantee holds if it is one."""
        return self.power or (2 if self.squared else 1)

    @property
    def most_distance(self) -> float:
        return MOST_COST**0.5 if self.squared else MOST_COST

    @abstractmethod
    def between(self, rows: Points, centres: Points) -> Space:
        """The costs of serving these rows from these centres."""

    def among(self, points: Points) -> Space:
        return self.between(points, points)

    def unsquared(self) -> "Metric":
        """The plain distance between the same points."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), squared=False)
        return twin

    def distances(self, costs: np.ndarray) -> np.ndarray:
        """Undo the squaring of the k-means objective."""
        return np.sqrt(costs) if self.squared else costs

    def complete_rows(self, raw: np.ndarray, positions: np.ndarray, omit: bool) -> Points:
        """The rows as floats. Those with missing values are left out, or else refused."""
        values = np.require(raw, self.dtype, ["C", "A"]).view(np.ndarray)
        if not values.flags.writeable:
            values = values.copy()  # a read-only array would be compiled for as another type
        points = Points(positions, values)
        if raw.dtype.kind != "f" or magnitudes(values)[1] < np.inf:
            return points
        bad = ~np.isfinite(values)
        if self.tolerates_missing:
            bad = np.isinf(values) | bad.all(axis=1, keepdims=True)
        if not omit:
            self.refuse(points, bad, "drop or fill it, or pass nan_policy='omit' (--omit-missing)")
        return points.take(np.flatnonzero(~bad.any(axis=1)))

    def prepare(self, raw: np.ndarray, positions: np.ndarray, omit: bool = False) -> Points:
        points = self.complete_rows(raw, positions, omit)
        if self.scaling is not None:
            points = points._replace(values=(points.values - self.scaling[0]) / self.scaling[1])
        return points._replace(values=self.embed(points))

    def embed(self, points: Points) -> np.ndarray:
        """Check the values, and put them in the form that the kernel measures."""
        return points.values

    def refuse(self, points: Points, bad: np.ndarray, remedy: str) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            value = points.values[row, column]
            shown = "NaN (a missing value)" if np.isnan(value) else f"{value:g}"
            name = repr(self.column_names[column]) if self.column_names else column
            raise InputError(f"row {points.positions[row]}, column {name} is {shown}: {remedy}.")
