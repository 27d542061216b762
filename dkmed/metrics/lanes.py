"""The one loop behind every compiled metric, and the steps that tell them apart."""

import math
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype
from numba.core.registry import cpu_target

from dkmed.metrics.space import UNROLL, tile_signature
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import (
    LANES,
    absolute,
    fma,
    gather,
    load,
    maximum,
    minimum,
    row_starts,
    select,
    splat,
    splat_like,
    sqrt,
    store,
)

# The first four start from a sum of squared gaps.
EUCLIDEAN, COSINE, RADIANS, KILOMETRES, MANHATTAN, CHEBYSHEV, HAMMING, JACCARD, GOWER = range(9)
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


def safe_magnitudes(dtype: np.dtype) -> tuple[float, float]:
    """Between these, no gap between two values has a square that overflows or vanishes."""
    return (2.0**-36, 2.0**52) if dtype == np.float32 else (2.0**-440, 2.0**490)


@inline
def _add_feature(kind: int, sums: Any, rows: Any, centre: float) -> Any:
    """Add one feature to `sums`: the total, and the count by which it will be divided."""
    total, count = sums
    gap = rows - splat(centre)
    zero, one = splat_like(gap, 0), splat_like(gap, 1)
    if kind <= KILOMETRES:
        return fma(gap, gap, total), count
    size = absolute(gap)
    if kind == MANHATTAN:
        return total + size, count
    if kind == CHEBYSHEV:
        return maximum(total, size), count
    if kind == HAMMING:
        return select(zero < size, total + one, total), count
    if kind == JACCARD:
        return fma(gap, gap, total), count + maximum(rows, splat(centre))
    present = zero <= size  # false where either side is NaN
    return select(present, total + minimum(size, one), total), select(present, count + one, count)


@inline
def _arc(chord_squared: Any) -> Any:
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
def _finish(kind: int, squared: bool, sums: Any, width: int) -> Any:
    total, count = sums
    if kind == EUCLIDEAN:
        return total if squared else sqrt(total)
    if kind == COSINE:
        total = total * splat_like(total, 0.5)
    elif kind == RADIANS:
        total = _arc(total)
    elif kind == KILOMETRES:
        total = _arc(total) * splat_like(total, EARTH_RADIUS_KM)
    elif kind == HAMMING:
        total = total / splat_like(total, width)
    elif kind >= JACCARD:
        nothing_shared = splat_like(total, 0 if kind == JACCARD else 1)
        total = select(splat_like(total, 0) < count, total / count, nothing_shared)
    return total * total if squared else total


@helper
def _scaled_euclidean(rows: Any, row: int, centres: Any, centre: int, width: int) -> float:
    """The slow way, for a pair whose squares overflow or vanish."""
    largest = total = 0.0
    for f in range(width):
        largest = max(largest, abs(np.float64(rows[row + f]) - centres[centre + f]))
    if largest == 0:
        return 0.0
    for f in range(width):
        gap = (np.float64(rows[row + f]) - centres[centre + f]) / largest
        total += gap * gap
    return largest * math.sqrt(total)


def _centres_at_once(kind: int, dtype: np.dtype) -> int:
    """As many as keep their sums in three quarters of the vector registers. It changes no bit."""
    features = cpu_target.target_context.codegen().magic_tuple()[2]
    register_bytes = 32 * 64 if "+avx512f" in features else 16 * 32
    sum_bytes = LANES * dtype.itemsize * (2 if kind >= JACCARD else 1)
    return min(UNROLL, 3 * register_bytes // 4 // sum_bytes)


@cache
def compiled_tile(kind: int, squared: bool, dtype: np.dtype) -> Any:
    """The tile function of a compiled metric. `state[0]` says that there are extreme values."""
    least_safe_gap = safe_magnitudes(dtype)[0] * float(np.finfo(dtype).eps) / 2
    group = _centres_at_once(kind, dtype)

    def fill_tile(
        rows: Any, row_ids: Any, n_rows: int, centres: Any, ids: Any, n_centres: int,
        width: int, state: Any, tile: Any,
    ) -> int:  # fmt: skip
        panel = (n_centres + UNROLL) * LANES
        starts = row_starts(row_ids, n_rows, width)
        for f in range(width):
            store(tile, panel + f * LANES, gather(rows, starts, f))
        last = n_centres - 1
        for j in range(0, n_centres, group):
            c0, c1 = ids[j] * width, ids[min(j + 1, last)] * width
            c2, c3 = ids[min(j + 2, last)] * width, ids[min(j + 3, last)] * width
            c4, c5 = ids[min(j + 4, last)] * width, ids[min(j + 5, last)] * width
            c6, c7 = ids[min(j + 6, last)] * width, ids[min(j + 7, last)] * width
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = (splat_like(tile, 0), splat_like(tile, 0))
            for f in range(width):  # the compiler drops the sums past `group`
                feature = load(tile, panel + f * LANES)
                s0 = _add_feature(kind, s0, feature, centres[c0 + f])
                s1 = _add_feature(kind, s1, feature, centres[c1 + f])
                s2 = _add_feature(kind, s2, feature, centres[c2 + f])
                s3 = _add_feature(kind, s3, feature, centres[c3 + f])
                s4 = _add_feature(kind, s4, feature, centres[c4 + f])
                s5 = _add_feature(kind, s5, feature, centres[c5 + f])
                s6 = _add_feature(kind, s6, feature, centres[c6 + f])
                s7 = _add_feature(kind, s7, feature, centres[c7 + f])
            sums = (s0, s1, s2, s3, s4, s5, s6, s7)
            for i in range(group):
                store(tile, (j + i) * LANES, _finish(kind, squared, sums[i], width))
        if kind == EUCLIDEAN and not squared and state[0]:
            for at in range(n_centres * LANES):
                if not least_safe_gap <= tile[at] < np.inf:
                    row, centre = row_ids[min(at % LANES, n_rows - 1)], ids[at // LANES]
                    tile[at] = _scaled_euclidean(rows, row * width, centres, centre * width, width)
        return 0

    return pointer_kernel(tile_signature(from_dtype(dtype)), fill_tile)
