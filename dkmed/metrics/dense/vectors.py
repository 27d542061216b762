"""Euclidean, Manhattan, Chebyshev and cosine distance."""

import math
from functools import cache
from typing import Any

import numpy as np

from dkmed.metrics.base import Choice, Fitted, Input
from dkmed.metrics.dense import screen
from dkmed.metrics.lanes import LaneMetric, Steps, add_square
from dkmed.metrics.numeric import magnitudes, no_direction, read_only
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.metrics.sparse import MayBeSparse
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES, absolute, maximum, splat_like

_MANY_COLUMNS = 6  # with fewer, some row of a cluster always lies near its middle


class _Norm(LaneMetric):
    unit_power = 2

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if not choice.standardize:
            self.copies = int(source.dtype != self.dtype)

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Refuse values whose costs themselves have no float."""
        most, remedy = self.largest_value(self.width)
        if magnitudes(values)[1] > most:
            self.refuse(values, positions, abs(values) > most, remedy)
        return values


def _safe_magnitudes(dtype: np.dtype) -> tuple[float, float]:
    """Between these, no gap between two values has a square that overflows or vanishes."""
    return (2.0**-36, 2.0**52) if dtype == np.float32 else (2.0**-440, 2.0**490)


@helper
def _scaled_euclidean(rows: Any, row: int, sites: Any, site: int, width: int) -> float:
    """The slow way, for a pair whose squares overflow or vanish."""
    largest = total = 0.0
    for f in range(width):
        largest = max(largest, abs(np.float64(rows[row + f]) - sites[site + f]))
    if largest == 0:
        return 0.0
    for f in range(width):
        gap = (np.float64(rows[row + f]) - sites[site + f]) / largest
        total += gap * gap
    return largest * math.sqrt(total)


@cache
def _mending(dtype: np.dtype) -> Any:
    least_safe_gap = _safe_magnitudes(dtype)[0] * float(np.finfo(dtype).eps) / 2

    @helper
    def mend(
        rows: Any, row_ids: Any, n_rows: int, sites: Any, ids: Any, n_sites: int, width: int,
        tile: Any,
    ) -> None:  # fmt: skip
        for at in range(n_sites * LANES):
            if not least_safe_gap <= tile[at] < np.inf:
                row, site = row_ids[min(at % LANES, n_rows - 1)], ids[at // LANES]
                tile[at] = _scaled_euclidean(rows, row * width, sites, site * width, width)

    return mend


@kernel
def _add_rows(values: np.ndarray, shares: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        row, sums, share = values[i], out[labels[i]], shares[i]
        for f in range(len(row)):
            sums[f] += share * row[f]


def _means(rows: Points, weights: np.ndarray, labels: np.ndarray, centres: Points) -> Points:
    """A centre that serves no weight stays."""
    old = np.asarray(centres.values)
    totals = np.bincount(labels, weights, centres.size)
    means = np.where(totals[:, None] > 0, 0, old).astype(np.float64)
    shares = weights / np.where(totals > 0, totals, 1)[labels]
    _add_rows(read_only(np.asarray(rows.values)), shares, labels, means)
    return Points(-1 - np.arange(centres.size), means.astype(old.dtype))


class _Straight(LaneMetric):
    """Its cost is a constant times a power of the straight distance between its points."""

    scale = 1.0  # of the sum of squares

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.has_middles = self.width >= _MANY_COLUMNS
        self.far_share = screen.far_share(self.width)

    def screened(self, space: Space, rows: Points, sites: Points) -> Space:
        return screen.screened(space, self, rows, sites, self.scale)

    @property
    def screen_bytes(self) -> int:
        return screen.room_bytes(self.width)


class Euclidean(MayBeSparse, _Straight, _Norm):
    def middles(
        self, rows: Points, weights: np.ndarray, labels: np.ndarray, centres: Points
    ) -> Points | None:
        return _means(rows, weights, labels, centres)

    def steps(self) -> Steps:
        return (
            Steps(add_square)
            if self.squared
            else Steps(add_square, root=True, mend=_mending(self.dtype))
        )

    def has_extremes(self, rows: Points, sites: Points) -> bool:
        low, high = _safe_magnitudes(self.dtype)
        sides = (rows,) if rows is sites else (rows, sites)
        found = (magnitudes(side.values) for side in sides)
        return not self.squared and any(least < low or greatest > high for least, greatest in found)


@inline
def _add_gap(total: Any, count: Any, rows: Any, site: Any) -> Any:
    return total + absolute(rows - site), count


class Manhattan(MayBeSparse, _Norm):
    unit_power = 1

    def steps(self) -> Steps:
        return Steps(_add_gap, square=self.squared)


@inline
def _keep_largest_gap(total: Any, count: Any, rows: Any, site: Any) -> Any:
    return maximum(total, absolute(rows - site)), count


class Chebyshev(_Norm):
    def steps(self) -> Steps:
        return Steps(_keep_largest_gap, square=self.squared)


@inline
def _half(total: Any, count: Any, width: int) -> Any:
    return total * splat_like(total, 0.5)


@kernel
def _unit_vectors(values: np.ndarray, out: np.ndarray) -> int:
    """Returns the first row of zeros, or -1."""
    width, last = values.shape[1], len(values) - 1
    scaled, four = np.empty((4, width), np.float64), np.empty(4, np.float64)
    for lo in range(0, len(values), 4):  # four sums at once hide the wait for each addition
        i, j, m = min(lo + 1, last), min(lo + 2, last), min(lo + 3, last)
        a = b = c = d = 0.0
        for f in range(width):
            a, b = max(a, abs(values[lo, f])), max(b, abs(values[i, f]))
            c, d = max(c, abs(values[j, f])), max(d, abs(values[m, f]))
        four[0], four[1], four[2], four[3] = a, b, c, d
        for at in range(4):
            row, largest = min(lo + at, last), four[at]
            if largest == 0:
                return row
            for f in range(width):
                scaled[at, f] = values[row, f] / largest
        a = b = c = d = 0.0
        for f in range(width):
            a, b = a + scaled[0, f] ** 2, b + scaled[1, f] ** 2
            c, d = c + scaled[2, f] ** 2, d + scaled[3, f] ** 2
        four[0], four[1], four[2], four[3] = a, b, c, d
        for at in range(min(4, len(values) - lo)):
            norm = math.sqrt(four[at])
            for f in range(width):
                out[lo + at, f] = scaled[at, f] / norm
    return -1


class Cosine(MayBeSparse, _Straight):
    """Half the squared distance between unit vectors, which keeps small angles exact."""

    base_power, scale = 2, 0.5

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.point_error = 2 * float(np.finfo(self.dtype).eps)

    def steps(self) -> Steps:
        return Steps(add_square, _half, square=self.squared)

    def middles(
        self, rows: Points, weights: np.ndarray, labels: np.ndarray, centres: Points
    ) -> Points | None:
        means = _means(rows, weights, labels, centres)
        values = np.asarray(means.values)
        return means if _unit_vectors(read_only(values), values) < 0 else None

    def complete_rows(
        self, raw: np.ndarray, positions: np.ndarray, omit: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        values, positions = super().complete_rows(raw, positions, omit)
        if omit and not self.learns_columns and not (points := values.any(axis=1)).all():
            return values[points], positions[points]
        return values, positions

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        out = np.empty_like(values)
        if (zero := _unit_vectors(read_only(values), out)) >= 0:
            raise no_direction(positions[zero])
        return out
