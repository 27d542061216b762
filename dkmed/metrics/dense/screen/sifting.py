"""The tile function that measures only the pairs whose rough squares say that they may matter."""

from functools import cache
from typing import Any

import numpy as np

from dkmed.metrics.dense.screen import times
from dkmed.metrics.dense.screen.rounding import LOST, N_TERMS
from dkmed.metrics.dense.screen.state import (
    NUMBERS,
    PAIR_TIME,
    PLAIN,
    POWER,
    ROUGH,
    ROWS,
    SAVINGS,
    SITE_TIME,
    SITES,
    TERMS,
    WIDTH,
)
from dkmed.metrics.space import SQUARES, UNROLL, WITHIN, call_address, pointer_at, tile_signature
from dkmed.simd.across import RUN, summed_squares
from dkmed.simd.jit import helper, inline, keep_short, pointer_kernel
from dkmed.simd.vector import (
    LANES,
    fma,
    gather,
    highest_bit,
    lane_bits,
    like,
    load,
    lowest_bit,
    maximum,
    minimum,
    row_starts,
    splat,
    splat_like,
    sqrt,
    store,
    widen,
)
from dkmed.simd.words import room_at, tagged

MOST_DEPTH = 4
_LOTS = 16  # of sites. The nearest of each lot are distinct, and seldom far from the very nearest
_MOST_SITES = 2**20  # a site's number is kept in a float32's lowest bits
_LEAST_ROWS = 8 * LANES  # to come, for which it pays to round the sites
_BATCH = 256  # pairs that wait to be measured
_LISTED = _BATCH + (MOST_DEPTH + 2) * LANES
SCRATCH = 8 * _LISTED // LANES  # four lists of eight bytes


@helper
def _measure(state: Any, pairs: Any, first: int, end: int, tile: Any) -> None:
    """`pairs` has lists of their rows, their sites, their places in the tile and their costs."""
    keep_short()
    rows, sites = pointer_at(state[ROWS], tile[0]), pointer_at(state[SITES], tile[0])
    width, (row_ids, ids, places, found) = state[WIDTH], pairs
    scale = splat_like(tile, pointer_at(state[NUMBERS], 0.0)[1])
    for lo in range(first, end, LANES):
        count = min(LANES, end - lo)
        mine = row_starts(room_at(row_ids, lo, np.int64(0)), count, width)
        theirs = row_starts(room_at(ids, lo, np.int64(0)), count, width)
        sums = summed_squares(rows, mine, sites, theirs, width & -RUN)
        for f in range(width & -RUN, width):
            gap = gather(rows, mine, f) - gather(sites, theirs, f)
            sums = fma(gap, gap, sums)
        costs = sums * scale
        store(found, lo, costs * costs if state[POWER] == 4 else costs)
        for i in range(lo, lo + count):
            tile[places[i]] = found[i]


@inline
def _reach(state: Any, costs: Any, power: int, tile: Any) -> Any:
    """No pair that is measured at these costs or less is farther apart, in the points' unit."""
    numbers, costs = pointer_at(state[NUMBERS], 0.0), widen(costs)
    for _ in range(power // 2):
        costs = sqrt(costs)
    stretch = numbers[0] * numbers[2] / np.sqrt(numbers[1])
    return like(tile, (costs + splat(numbers[3])) * splat(stretch))


@inline
def _seem_nearest(tile: Any, n_sites: int, out: Any) -> int:
    """MOST_DEPTH distinct sites for each lane, in the bits of `out` that the returned mask has."""
    mask, far = (2 << highest_bit(n_sites - 1)) - 1, splat(np.float32(np.inf))
    a = b = c = d = far
    for lot in range(_LOTS):
        least = far
        for j in range(lot, n_sites, _LOTS):
            least = minimum(tagged(like(out, widen(load(tile, j * LANES))), mask, j), least)
        d, c = maximum(c, minimum(least, d)), maximum(b, minimum(least, c))
        b, a = maximum(a, minimum(least, b)), minimum(least, a)
    for place in range(MOST_DEPTH):
        store(out, place * LANES, a)
        a, b, c = b, c, d
    return mask  # type: ignore[no-any-return]


@cache
def tile_function(dtype: np.dtype) -> Any:
    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        keep_short()
        word, asked, limits, width = np.int64(0), tile[1], load(tile, LANES), state[WIDTH]
        first = max(int(asked), 0) * LANES  # the pairs that set the lanes' limits
        plain = pointer_at(state[PLAIN + 1], word), row_ids, n_rows, ids, n_sites, tile
        terms = pointer_at(state[SITES + TERMS], np.float32(0))
        savings = room_at(pointer_at(state[SAVINGS], word), first > 0, word)
        spare = n_sites * (width - state[SITE_TIME] - times.JUDGING) - times.SETTING_UP
        if not (
            (first or asked == WITHIN)
            and _LOTS <= n_sites <= _MOST_SITES
            and spare > (first + LANES) * state[PAIR_TIME]
            and (tile[0] >= _LEAST_ROWS or terms[ids[n_sites - 1] * N_TERMS + LOST] > 0)
        ):
            return call_address(state[PLAIN], plain)
        if savings[0] < 0:
            savings[0] += width * n_sites * times.FORGIVEN
            return call_address(state[PLAIN], plain)
        call_address(state[ROUGH], (pointer_at(state[ROUGH + 1], word), *plain[1:]))

        rows, power = room_at(tile, (n_sites + UNROLL) * LANES, word), state[POWER]
        sites, places = room_at(rows, _LISTED, word), room_at(rows, 2 * _LISTED, word)
        found = room_at(rows, 3 * _LISTED, asked)
        if first:
            mask = _seem_nearest(tile, n_sites, room_at(found, 0, np.float32(0)))
            for at in range(first):
                j, lane = room_at(found, 0, np.int32(0))[at] & mask, at & LANES - 1
                rows[at], sites[at] = row_ids[min(lane, n_rows - 1)], ids[j]
                places[at] = j * LANES + lane
            _measure(state, (rows, sites, places, found), word, first, tile)
            limits, power = splat_like(tile, 0), max(power, 2)
            for at in range(0, first, LANES):
                limits = maximum(load(found, at), limits)
            for at in range(first):
                tile[places[at]] = np.nan

        own = pointer_at(state[ROWS + TERMS], np.float32(0))
        lost = like(tile, widen(gather(own, row_starts(row_ids, n_rows, N_TERMS), LOST)))
        reach, lanes = _reach(state, limits, power, tile) + lost, (1 << n_rows) - 1
        measured, j = first, 0
        while j < n_sites:
            end = first
            while j < n_sites and end < first + _BATCH:
                most = reach + splat_like(tile, terms[ids[j] * N_TERMS + LOST])
                bits = lane_bits(load(tile, j * LANES) <= most * most) & lanes
                store(tile, j * LANES, splat_like(tile, np.inf))
                while bits:
                    lane = lowest_bit(bits)
                    rows[end], sites[end], places[end] = row_ids[lane], ids[j], j * LANES + lane
                    bits, end = bits & bits - 1, end + 1
                j += 1
            if (measured + end - first) * state[PAIR_TIME] > width * n_sites:
                savings[0] -= width * n_sites - spare + measured * state[PAIR_TIME]
                tile[1] = asked
                return call_address(state[PLAIN], plain)
            _measure(state, (rows, sites, places, found), first, end, tile)
            measured += end - first
        for at in range(first):
            tile[places[at]] = found[at]
        saved = spare - measured * state[PAIR_TIME]
        if saved < 0 or savings[0] < times.MOST_SAVED * width * n_sites:  # other threads read it
            savings[0] += saved
        return SQUARES if state[POWER] == 1 else 0

    return pointer_kernel(f"sifting_{dtype}", tile_signature(dtype), fill_tile)
