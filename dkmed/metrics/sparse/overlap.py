"""The loop behind the metrics on sparse rows.

A gap is the sum over all columns of the squared, or the absolute, differences of two rows. It is
their two sizes less twice their overlap, which only the columns that they share add to. So a tile
spreads its rows over a panel, with a slot for each column that they use, and walks each site's
entries. Sums are float64 and run in column order, so a pair gives the same bits either way round.
"""

import math
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np

from dkmed.batches import Ragged
from dkmed.metrics.space import UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import (
    LANES,
    fma,
    lane_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
)
from dkmed.simd.words import cast_like, room_at

ENTRY = np.dtype([("column", np.int64), ("value", np.float64)])
_SAFE = 2.0**400  # between this and its inverse, squares neither overflow nor vanish
_NO_COLUMN = 2**31
_COLUMNS_AN_ENTRY = 8  # so many are cleared in less time than one entry's slot is checked
_ALL_LANES = 2**LANES - 1


class Formula(IntEnum):
    """How a distance follows from the gap."""

    COUNTS = -1  # the share of the greater values
    ABSOLUTE = 0  # these two have a gap in absolute differences; all others in squares
    ROOT = 1
    WHOLE = 2
    HALF = 3
    SHARE = 4  # of the columns that either row has


def least_share(dtype: np.dtype) -> float:
    """A gap below this share of the sizes has lost too many digits, and is measured directly."""
    return 2.0**-16 if dtype == np.float32 else 2.0**-10


@inline
def _rows_at(state: Any, at: int) -> Any:
    """The starts, and the entries twice: entry e has its column at 2e and its value at 2e + 1."""
    word = np.int64(0)
    return (
        pointer_at(state[at], word),
        pointer_at(state[at + 1], word),
        pointer_at(state[at + 1], 0.0),
    )


@inline
def _if_zero(count: int) -> int:
    """All bits or none, for a count below 2³².

    A comparison, or a shift by 63, is compiled to a branch that no CPU can predict.
    """
    return (count - 1) >> 32


@inline
def _slot(slots: Any, owners: Any, mask: int, column: int) -> Any:
    """The column's slot, or 0. If `slots` was not cleared, a slot counts if its owner agrees."""
    if not mask:
        return np.int64(slots[column])
    slot = np.int64(slots[column]) & mask
    return slot & _if_zero(owners[slot] ^ column)


@inline
def _count_entries(starts: Any, ids: Any, count: int) -> int:
    entries = 0
    for i in range(count):
        entries += starts[ids[i] + 1] - starts[ids[i]]
    return entries


@helper
def _walk(rows: Any, row: int, sites: Any, site: int, unit: float, squares: bool) -> Any:
    """The largest difference of a pair, and its gap in this unit."""
    a, a_end, b, b_end = rows[0][row], rows[0][row + 1], sites[0][site], sites[0][site + 1]
    largest = gap = 0.0
    while a < a_end or b < b_end:
        in_row = b == b_end or (a < a_end and rows[1][2 * a] <= sites[1][2 * b])
        in_site = a == a_end or (b < b_end and sites[1][2 * b] <= rows[1][2 * a])
        step = abs(
            (rows[2][2 * a + 1] if in_row else 0.0) - (sites[2][2 * b + 1] if in_site else 0.0)
        )
        largest, step = max(largest, step), step / unit
        gap += step * step if squares else step
        a, b = a + in_row, b + in_site
    return largest, gap


@helper
def _directly(rows: Any, row: int, sites: Any, site: int, formula: int) -> float:
    """The slow way, for rows that are nearly equal or whose squares overflow or vanish."""
    unit, squares = 1.0, formula > Formula.ABSOLUTE
    largest, gap = _walk(rows, row, sites, site, unit, squares)
    if squares and largest and not 1 / _SAFE < largest < _SAFE:
        unit = largest
        gap = _walk(rows, row, sites, site, unit, squares)[1]
    if formula == Formula.ROOT:
        return unit * math.sqrt(gap)
    return gap * unit * unit * (0.5 if formula == Formula.HALF else 1.0)


@cache
def _tile_function(dtype: np.dtype) -> Any:
    """The state: the rows, the sites, the columns, the most slots, the formula, the squaring."""
    trusted = least_share(dtype)

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        rows, sites = _rows_at(state, 0), _rows_at(state, 2)
        n_columns, most, formula, square = state[4], state[5], state[6], state[7]
        sizes = room_at(tile, (n_sites + UNROLL) * LANES, 0.0)
        panel = room_at(sizes, LANES, 0.0)
        owners = room_at(panel, most * LANES, np.int64(0))
        slots = room_at(owners, most, np.uint32(0))
        zero, one, half = splat(0.0), splat(1.0), splat(0.5)

        mask = 0
        if n_columns <= _COLUMNS_AN_ENTRY * _count_entries(sites[0], ids, n_sites):
            for column in range(n_columns):
                slots[column] = 0
        else:
            needed = min(_count_entries(rows[0], row_ids, n_rows) + 1, most - 1)
            while mask < needed:
                mask += mask + 1
            for slot in range(mask + 1):
                owners[slot] = _NO_COLUMN
        used = 0  # slot 0 stays empty, for the columns that no row has
        store(sizes, 0, zero)
        store(panel, 0, zero)
        for lane in range(n_rows):
            size = 0.0
            for e in range(rows[0][row_ids[lane]], rows[0][row_ids[lane] + 1]):
                column, value = rows[1][2 * e], rows[2][2 * e + 1]
                slot = _slot(slots, owners, mask, column)
                store(panel, (used + 1) * LANES, zero)  # needed or not, to spare a branch
                used -= _if_zero(slot)
                slot += used & _if_zero(slot)
                slots[column], owners[slot], panel[slot * LANES + lane] = slot, column, value
                size += abs(value) if formula <= Formula.ABSOLUTE else value * value
            sizes[lane] = size

        for j in range(n_sites):
            overlap, size, first, end = zero, 0.0, sites[0][ids[j]], sites[0][ids[j] + 1]
            if formula <= Formula.ABSOLUTE:
                for e in range(first, end):
                    theirs = load(panel, _slot(slots, owners, mask, sites[1][2 * e]) * LANES)
                    value = sites[2][2 * e + 1]
                    alike = maximum(theirs * splat(math.copysign(1.0, value)), zero)
                    overlap, size = overlap + minimum(alike, splat(abs(value))), size + abs(value)
            else:
                for e in range(first, end):
                    theirs = load(panel, _slot(slots, owners, mask, sites[1][2 * e]) * LANES)
                    value = sites[2][2 * e + 1]
                    overlap, size = fma(theirs, splat(value), overlap), size + value * value
            both = load(sizes, 0) + splat(size)
            distance = gap = both - (overlap + overlap)
            sure = lane_bits(fma(both, splat(trusted), splat(_SAFE**-2)) < gap)
            if formula == Formula.SHARE:  # counts are exact
                distance, sure = gap / maximum(both - overlap, one), _ALL_LANES
            elif formula == Formula.COUNTS:
                distance = gap / (both - overlap)
            elif formula == Formula.ROOT:
                distance = sqrt(gap)
            elif formula == Formula.HALF:
                distance = gap * half
            store(tile, j * LANES, cast_like(tile, distance * distance if square else distance))
            unsure = _ALL_LANES ^ sure
            while unsure:
                lane = lowest_bit(unsure)
                unsure &= unsure - 1
                exact = (
                    _directly(rows, row_ids[lane], sites, ids[j], formula) if lane < n_rows else 0.0
                )
                if formula == Formula.COUNTS and exact:
                    exact = 2 * exact / (sizes[lane] + size + exact)
                tile[j * LANES + lane] = exact * exact if square else exact
        return 0

    return pointer_kernel(f"overlap_{dtype}", tile_signature(dtype), fill_tile)


def overlap_space(
    rows: Ragged, sites: Ragged, n_columns: int, formula: Formula, square: bool, dtype: np.dtype,
    expense: float,
) -> Space:  # fmt: skip
    """Entries are of the type ENTRY, and ascend by column within a row."""
    longest = int(np.diff(rows.starts).max(initial=0))
    # A power of two, with room for the empty slot and the spare one.
    most = 1 << (min(n_columns, LANES * longest) + 1).bit_length()
    scratch_bytes = 8 * (LANES + most * LANES + most) + 4 * n_columns
    arrays = (rows.starts, rows.entries, sites.starts, sites.entries)
    state = (*arrays, n_columns, most, int(formula), square)
    return Space.of(
        _tile_function(dtype).address, state, (len(rows), len(sites)), dtype,
        expense=expense, scratch=-(-scratch_bytes // (LANES * dtype.itemsize)),
    )  # fmt: skip
