"""Arcs between places given by latitude and longitude."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import listed
from dkmed.metrics.base import Choice, Fitted, Input
from dkmed.metrics.display import ColumnDisplay, Display, Picture
from dkmed.metrics.lanes import LaneMetric, Steps, add_square
from dkmed.metrics.numeric import read_only
from dkmed.simd.jit import inline, kernel
from dkmed.simd.vector import fma, minimum, select, splat_like, sqrt

EARTH_RADIUS_KM = 6371.0088  # the IUGG mean radius


def _arcsine_series(degree: int) -> tuple[float, ...]:
    """asin(x) / x for |x| ≤ ½ as a polynomial in x², highest power first.

    Chebyshev polynomials shorten Taylor's series, in fractions so that every machine agrees.
    """
    series = np.array([Fraction(math.comb(2 * i, i), 4**i * (2 * i + 1)) for i in range(26)])
    line = np.array([Fraction(-1), Fraction(8)])  # takes [0, ¼] to [−1, 1]
    chebyshev = [np.array([Fraction(1)]), line]
    while len(chebyshev) < len(series):
        chebyshev.append(2 * np.convolve(line, chebyshev[-1]) - np.append(chebyshev[-2], [0, 0]))
    for top in chebyshev[:degree:-1]:
        series = (series - top * series[-1] / top[-1])[:-1]
    return tuple(map(float, series[::-1]))


_ARCSINE = _arcsine_series(12)  # exact to float64


@inline
def _arc(chord_squared: Any, count: Any, width: int) -> Any:
    """The angle between two unit vectors. The library's asin has no vector form."""
    one = splat_like(chord_squared, 1)
    quarter = splat_like(one, 0.25)
    sine_squared = minimum(chord_squared * quarter, one)  # of half the angle
    cosine = one - (sine_squared + sine_squared)  # of the whole
    # Below 60° and above 120° the series takes half the angle to the nearer pole; between them
    # it takes the angle to the equator.
    to_pole = minimum(sine_squared, one - sine_squared)
    polar = to_pole < quarter
    square, series = select(polar, to_pole, cosine * cosine), splat_like(one, _ARCSINE[0])
    for coefficient in _ARCSINE[1:]:
        series = fma(series, square, splat_like(one, coefficient))
    angle = series * select(polar, sqrt(to_pole / quarter), cosine)
    start = select(polar, splat_like(one, math.pi), splat_like(one, math.pi / 2))
    return select(sine_squared < quarter, angle, start - angle)


@inline
def _kilometres(chord_squared: Any, count: Any, width: int) -> Any:
    return _arc(chord_squared, count, width) * splat_like(chord_squared, EARTH_RADIUS_KM)


@kernel
def _on_sphere(angles: np.ndarray, to_radians: float, out: np.ndarray) -> None:
    # NumPy picks its sine by the CPU's vector width, which could change the bits.
    for i in range(len(angles)):
        latitude, longitude = angles[i, 0] * to_radians, angles[i, 1] * to_radians
        out[i, 0] = math.cos(latitude) * math.cos(longitude)
        out[i, 1] = math.cos(latitude) * math.sin(longitude)
        out[i, 2] = math.sin(latitude)


class _Map(ColumnDisplay):
    def places(self, raw: Any) -> Picture:
        return self.metric.degrees(raw)[:, ::-1], ("longitude", "latitude")


class Haversine(LaneMetric):
    """A point is a unit vector, so that a pair needs no sine."""

    standardizes, needs_float64 = False, True
    row_kind = RowKind.PLACES
    radius, to_radians, unit = 1.0, 1.0, "radians"
    limits = (math.pi / 2 + 1e-6, 2 * math.pi + 1e-6)
    remedy = "metric='haversine' takes radians, latitude first; for degrees, fit with metric='geo'"

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if source.n_columns != 2:
            named = f" ({listed(self.column_names)})" if self.column_names else ""
            raise InputError(
                f"metric={self.name!r} needs two columns, latitude then longitude, but got "
                f"{source.n_columns}{named}",
                "select those two",
            )
        self.width, self.expense = 3, 16
        self.cost_error = 1e-7  # near opposite points, a chord says little of its arc
        self.point_error = 8 * float(np.finfo(self.dtype).eps) * self.radius

    def steps(self) -> Steps:
        return Steps(add_square, _arc, square=self.squared)

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        self.refuse(values, positions, abs(values) > self.limits, self.remedy)
        out = np.empty((len(values), 3))
        _on_sphere(read_only(values), self.to_radians, out)
        return out

    def display(self) -> Display:
        return _Map(self, unit=self.unit)

    def degrees(self, raw: np.ndarray) -> np.ndarray:
        return np.degrees(raw)


class Geo(Haversine):
    radius, to_radians, unit = EARTH_RADIUS_KM, math.pi / 180, "km"
    limits = (90.0, 360.0)
    remedy = "metric='geo' takes latitude (within ±90) then longitude (±360), in degrees"

    def steps(self) -> Steps:
        return Steps(add_square, _kilometres, square=self.squared)

    def degrees(self, raw: np.ndarray) -> np.ndarray:
        return raw
