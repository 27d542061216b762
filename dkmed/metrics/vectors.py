"""The metrics that run on the vector kernel."""

import math

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics import kernels
from dkmed.metrics.base import MOST_COST, Metric, magnitudes
from dkmed.metrics.space import Points, Space
from dkmed.simd.jit import kernel

KINDS = {
    "euclidean": kernels.EUCLIDEAN,
    "manhattan": kernels.MANHATTAN,
    "chebyshev": kernels.CHEBYSHEV,
    "cosine": kernels.COSINE,
    "hamming": kernels.HAMMING,
    "jaccard": kernels.JACCARD,
    "gower": kernels.GOWER,
    "haversine": kernels.RADIANS,
    "geo": kernels.KILOMETRES,
}


@kernel
def _unit_vectors(values: np.ndarray, out: np.ndarray) -> int:
    """Returns the first row of zeros, or -1."""
    for i in range(len(values)):
        largest = total = 0.0
        for value in values[i]:
            largest = max(largest, abs(value))
        if largest == 0:
            return i
        for value in values[i]:
            total += (value / largest) ** 2
        norm = math.sqrt(total)
        for f in range(values.shape[1]):
            out[i, f] = values[i, f] / largest / norm
    return -1


@kernel
def _on_sphere(angles: np.ndarray, to_radians: float, out: np.ndarray) -> None:
    # NumPy picks its sine by the CPU's vector width, which could change the bits.
    for i in range(len(angles)):
        latitude, longitude = angles[i, 0] * to_radians, angles[i, 1] * to_radians
        out[i, 0] = math.cos(latitude) * math.cos(longitude)
        out[i, 1] = math.cos(latitude) * math.sin(longitude)
        out[i, 2] = math.sin(latitude)


class CompiledMetric(Metric):
    def __init__(
        self,
        name: str,
        n_columns: int,
        input_dtype: np.dtype,
        squared: bool = False,
        column_names: tuple[str, ...] | None = None,
    ) -> None:
        super().__init__(squared, column_names)
        self.kind = KINDS[name]
        self.on_sphere = self.kind in (kernels.RADIANS, kernels.KILOMETRES)
        if self.on_sphere and n_columns != 2:
            raise InputError(
                f"metric={name!r} needs two columns, latitude then longitude, but got {n_columns}: "
                "select them (--columns lat,lon)."
            )
        self.tolerates_missing = self.kind == kernels.GOWER
        self.width = 3 if self.on_sphere else n_columns
        self.power = (2 if self.kind == kernels.COSINE else 1) * (2 if squared else 1)
        # Squared costs need the range of float64, and scaled or spherical points its precision.
        narrow = np.can_cast(input_dtype, np.float32)
        if narrow and not (squared or self.on_sphere or self.tolerates_missing):
            self.dtype = np.dtype(np.float32)
        rounding = float(np.finfo(self.dtype).eps)
        self.slack = 1e-7 if self.on_sphere else (self.width + 8) * rounding * self.power
        self.expense = 16 if self.on_sphere else self.width
        if self.kind == kernels.COSINE:
            self.blur = 2 * rounding
        elif self.on_sphere:
            self.blur = 8 * rounding * (kernels.EARTH_RADIUS_KM if name == "geo" else 1)

    def between(self, rows: Points, centres: Points) -> Space:
        extreme = False
        if self.kind == kernels.EUCLIDEAN:
            low, high = kernels.safe_magnitudes(self.dtype)
            for side in (rows,) if rows is centres else (rows, centres):
                least, greatest = magnitudes(side.values)
                extreme |= least < low or greatest > high
        address = kernels.compiled_tile(self.kind, self.squared, self.dtype).address
        return Space(address, rows.values, centres.values, np.array([extreme], np.int64))

    def complete_rows(self, raw: np.ndarray, positions: np.ndarray, omit: bool) -> Points:
        if self.kind == kernels.HAMMING and raw.dtype.kind in "iu" and raw.itemsize == 8:
            # Rounding is harmless in a measurement, but it makes two codes equal.
            remedy = "float64 cannot hold it exactly, so number the column's values from 0"
            self.refuse(Points(positions, raw), (raw > 2**53) | (raw < -(2**53)), remedy)
        points = super().complete_rows(raw, positions, omit)
        if self.kind == kernels.GOWER:
            remedy = "its column's range may overflow, so scale the data down"
            self.refuse(points, abs(points.values) > MOST_COST, remedy)
        return points

    def embed(self, points: Points) -> np.ndarray:
        if self.kind == kernels.JACCARD:
            return (points.values != 0).astype(self.dtype)
        if self.kind == kernels.COSINE:
            return self._normalize(points)
        if self.on_sphere:
            return self._place_on_sphere(points)
        if self.kind not in (kernels.HAMMING, kernels.GOWER):
            self._check_range(points)
        return points.values

    def _check_range(self, points: Points) -> None:
        """Refuse values whose costs themselves have no float."""
        most = min(float(np.finfo(self.dtype).max), self.most_distance) / (2 * self.width)
        if magnitudes(points.values)[1] > most:
            remedy = "scale the data down" if self.dtype == np.float64 else "convert to float64"
            self.refuse(points, abs(points.values) > most, f"its costs overflow, so {remedy}")

    def _normalize(self, points: Points) -> np.ndarray:
        out = np.empty_like(points.values)
        if (zero := _unit_vectors(points.values, out)) >= 0:
            raise InputError(
                f"row {points.positions[zero]} is all zeros, so it has no direction for "
                "metric='cosine': drop it or use another metric."
            )
        return out

    def _place_on_sphere(self, points: Points) -> np.ndarray:
        if self.kind == kernels.KILOMETRES:
            limits, unit = (90.0, 360.0), math.pi / 180
            remedy = "metric='geo' takes latitude (within ±90) then longitude (±360), in degrees"
        else:
            limits, unit = (math.pi / 2 + 1e-6, 2 * math.pi + 1e-6), 1.0
            remedy = "metric='haversine' takes radians, latitude first; for degrees use 'geo'"
        self.refuse(points, abs(points.values) > limits, remedy)
        out = np.empty((points.size, 3))
        _on_sphere(points.values, unit, out)
        return out
