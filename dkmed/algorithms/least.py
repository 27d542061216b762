"""The least of many values that only ever rise, without looking at them all."""

import math
from typing import NamedTuple

import numpy as np

from dkmed.simd.jit import helper, inline
from dkmed.simd.vector import LANES, highest_bit, lane_bits, least_lane, load, minimum, splat


class Rising(NamedTuple):
    """Anyone may raise a value. Each run of them has a floor, which is mended when it is lowest."""

    values: np.ndarray  # infinite past the last
    floors: np.ndarray
    run: int  # values under one floor

    @classmethod
    def of(cls, count: int) -> "Rising":
        run = (math.isqrt(count) // (2 * LANES) + 1) * LANES
        n_floors = count // (run * LANES) * LANES + LANES
        return cls(np.full(n_floors * run, np.inf), np.full(n_floors, np.inf), run)


@inline
def least_of(values: np.ndarray, lo: int, hi: int) -> float:
    """Of whole vectors."""
    least = splat(np.inf)
    for start in range(lo, hi, LANES):
        least = minimum(load(values, start), least)
    return least_lane(least)


@inline
def last_at_most(values: np.ndarray, lo: int, hi: int, most: float) -> int:
    """Among whole vectors; -1 if there is none."""
    found = -1
    for start in range(lo, hi, LANES):
        bits = lane_bits(load(values, start) <= splat(most))
        found = start + highest_bit(bits) if bits else found
    return found


@inline
def mend_floor(rising: Rising, index: int) -> None:
    floor = index // rising.run
    rising.floors[floor] = least_of(rising.values, floor * rising.run, (floor + 1) * rising.run)


@helper
def lay_floors(rising: Rising, count: int) -> None:
    """Start afresh with the first `count` values."""
    for i in range(count, -(-count // rising.run) * rising.run):
        rising.values[i] = np.inf
    for floor in range(len(rising.floors)):
        rising.floors[floor] = np.inf
    for index in range(0, count, rising.run):
        mend_floor(rising, index)


@inline
def last_least(rising: Rising) -> int:
    """The place of the least value, the last on a tie; -1 if none is finite."""
    while True:
        least = least_of(rising.floors, np.int64(0), len(rising.floors))
        if not least < np.inf:
            return -1
        lo = last_at_most(rising.floors, np.int64(0), len(rising.floors), least) * rising.run
        found = last_at_most(rising.values, lo, lo + rising.run, least)
        if found >= 0:
            return found
        mend_floor(rising, lo)
