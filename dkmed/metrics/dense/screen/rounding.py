"""A point as whole multiples of a step of its own."""

import math
from typing import Any

import numpy as np

from dkmed.simd.across import RUN
from dkmed.simd.jit import helper, keep_short
from dkmed.simd.products import MOST_CODE, MOST_NORM, STRETCH_WORDS, ZERO, store_codes
from dkmed.simd.vector import (
    LANES,
    absolute,
    fma,
    least_lane,
    like,
    load,
    minimum,
    splat,
    store,
    widen,
)
from dkmed.simd.words import publish

# Beside its codes a point has these terms. SQUARE is no more than its rounded form's squared
# length, by enough for the rounding of a squared distance. LOST is 0 until the point is rounded.
STEP, SQUARE, LOST, N_TERMS = 0, 1, 2, 4
_SHRUNK = 1 - 2.0**-20
_LOSS_SLACK, _SHIFT_ERROR = 1 + 2.0**-10, 2.0**-22  # of the loss, and of the point's length
_TINY, _HUGE = 2.0**-40, 2.0**40  # between these no square leaves the range of float32
_STRETCH = 4 * STRETCH_WORDS
_MOST_NORM = MOST_NORM - 1 - math.sqrt(_STRETCH / 2) / 2  # before rounding adds to it
_ROUNDER = 1.5 * 2**23 + ZERO  # a float32 near this is whole, and its lowest byte is a code


def padded_words(width: int) -> int:
    return -(-width // (4 * RUN)) * RUN


@helper
def round_point(
    values: Any, middle: Any, unit: Any, width: int, n_words: int, room: Any, codes: Any, terms: Any
) -> None:
    """`room` is for a float32 for each code, and then two vectors.

    Two threads may round one point at once, since they write the same.
    """
    keep_short()
    end, zero = 4 * n_words, splat(np.float32(0))
    store(room, end - LANES, zero)
    store(room, end - 2 * LANES, zero)
    for lo in range(0, width, LANES):
        f = min(lo, width - LANES)
        store(room, f, like(room, widen((load(values, f) - load(middle, f)) * splat(unit))))
    lowest, most_square = zero, 0.0
    for lo in range(0, end, _STRETCH):
        squares = zero
        for f in range(lo, min(lo + _STRETCH, end), LANES):
            some = load(room, f)
            lowest, squares = minimum(zero - absolute(some), lowest), fma(some, some, squares)
        store(room, end, squares)
        low: Any = np.float32(0)
        high = low
        for at in range(end, end + LANES, 4):
            low, high = low + (room[at] + room[at + 1]), high + (room[at + 2] + room[at + 3])
        most_square = max(most_square, low, high)
    step = max(-least_lane(lowest) / MOST_CODE, math.sqrt(most_square) / _MOST_NORM, _TINY)
    if not step < _HUGE:  # so it is always measured, whatever its codes are
        terms[LOST] = np.inf
        return
    terms[STEP] = step
    size, count, rounder = (
        splat(terms[STEP]),
        splat(np.float32(1 / step)),
        splat(np.float32(_ROUNDER)),
    )
    losses = squares = zero
    for f in range(0, end, LANES):
        some = load(room, f)
        coded = fma(some, count, rounder)
        store_codes(codes, f // 4, coded)
        whole = rounder - coded
        lost = fma(whole, size, some)
        losses, squares = fma(lost, lost, losses), fma(whole, whole, squares)
    store(room, end, losses)
    store(room, end + LANES, squares)
    loss = square = 0.0
    for at in range(end, end + LANES):
        loss, square = loss + room[at], square + room[at + LANES]
    square *= np.float64(terms[STEP]) * terms[STEP]
    terms[SQUARE] = square * _SHRUNK
    publish()
    terms[LOST] = math.sqrt(loss) * _LOSS_SLACK + math.sqrt(square) * _SHIFT_ERROR + _TINY
