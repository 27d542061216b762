"""The loop behind the metrics on bits, which counts the bits that a row and a site share.

It has two ways, whose counts are equal. A site with many bits set is compared a word at a time. One
with few, such as a molecule's fingerprint, has a list of them, and adds up those lines of a table
that holds a byte for each bit and row of the tile.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dkmed.metrics.space import UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.jit import helper, inline, kernel, pointer_kernel
from dkmed.simd.vector import (
    LANES,
    gather,
    load,
    lowest_bit,
    maximum,
    row_starts,
    splat,
    splat_like,
    store,
)
from dkmed.simd.words import (
    WORDS_A_TALLY,
    add_whole,
    cast_like,
    room_at,
    sum_of_bytes,
    tally_shared,
)

_COUNT, _LIST = 0, 2  # after a point's words; checkpoints have an idle word between them
_LISTED_WORDS = range(16, 2**11 + 1)  # fewer are compared as quickly; more outrun a uint16
_MOST_LISTED = 254  # their sum must fit in a byte
_SITES_FOR_A_TABLE = 16  # fewer do not repay clearing it


@kernel
def _count_and_list(points: np.ndarray, halves: np.ndarray, n_words: int) -> None:
    for i in range(len(points)):
        count = np.int64(0)
        for w in range(n_words):
            bits = np.int64(points[i, w]) & 0xFFFFFFFF
            bits -= bits >> 1 & 0x55555555
            bits = (bits & 0x33333333) + (bits >> 2 & 0x33333333)
            count += ((bits + (bits >> 4) & 0x0F0F0F0F) * 0x01010101) >> 24 & 0xFF
        points[i, n_words + _COUNT] = count
        at = 2 * (n_words + _LIST)
        for w in range(n_words if at + count <= halves.shape[1] else 0):
            bits = np.int64(points[i, w]) & 0xFFFFFFFF
            while bits:
                halves[i, at] = 32 * w + lowest_bit(bits)
                bits &= bits - 1
                at += 1


@helper
def _enter(table: Any, lane: int, point: Any, n_words: int, most_listed: int) -> None:
    count, listed = point[n_words + _COUNT], room_at(point, n_words + _LIST, np.uint16(0))
    if count <= most_listed:
        for i in range(count):
            table[np.int64(listed[i]) * LANES + lane] = 1
        return
    for w in range(n_words):
        bits = np.int64(point[w]) & 0xFFFFFFFF
        while bits:
            table[(32 * w + lowest_bit(bits)) * LANES + lane] = 1
            bits &= bits - 1


@inline
def _by_list(table: Any, site: Any, n_words: int, tile: Any) -> Any:
    listed, shared = room_at(site, n_words + _LIST, np.uint16(0)), splat_like(table, 0)
    for i in range(site[n_words + _COUNT]):
        shared = add_whole(shared, load(table, np.int64(listed[i]) * LANES))
    return cast_like(tile, shared)


@inline
def _by_words(panel: Any, site: Any, n_words: int, tile: Any) -> Any:
    shared = splat_like(tile, 0)
    for first in range(0, n_words, WORDS_A_TALLY):
        tally = splat_like(panel, 0)
        for w in range(first, min(first + WORDS_A_TALLY, n_words)):
            tally = tally_shared(tally, load(panel, w * LANES), splat(site[w]))
        shared = shared + cast_like(tile, sum_of_bytes(tally))
    return shared


@cache
def _tile_function(dtype: np.dtype) -> Any:
    """The state is the rows, the sites, their layout, what to divide by, and whether to square."""

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        word = np.int32(0)
        rows, sites = pointer_at(state[0], word), pointer_at(state[1], word)
        n_words, most_listed, divisor, square = state[2], state[3], state[4], state[5]
        size = n_words + _LIST + most_listed // 2
        panel = room_at(tile, (n_sites + UNROLL) * LANES, word)
        table = room_at(panel, n_words * LANES, np.uint8(0))

        n_listed = 0
        for j in range(n_sites if most_listed else 0):
            n_listed += sites[ids[j] * size + n_words + _COUNT] <= most_listed
        has_table = n_listed >= _SITES_FOR_A_TABLE
        if has_table:
            for at in range(32 * n_words * LANES):
                table[at] = 0
            for lane in range(n_rows):
                _enter(table, lane, room_at(rows, row_ids[lane] * size, word), n_words, most_listed)
        starts = row_starts(row_ids, n_rows, size)
        for w in range(0 if has_table and n_listed == n_sites else n_words):
            store(panel, w * LANES, gather(rows, starts, w))

        counts = cast_like(tile, gather(rows, starts, n_words + _COUNT))
        for j in range(n_sites):
            site = room_at(sites, ids[j] * size, word)
            if has_table and site[n_words + _COUNT] <= most_listed:
                shared = _by_list(table, site, n_words, tile)
            else:
                shared = _by_words(panel, site, n_words, tile)
            either = counts + splat_like(tile, site[n_words + _COUNT]) - shared
            whole = splat_like(tile, divisor) if divisor else maximum(either, splat_like(tile, 1))
            distance = (either - shared) / whole
            store(tile, j * LANES, distance * distance if square else distance)
        return 0

    return pointer_kernel(f"bits_{dtype}", tile_signature(dtype), fill_tile)


class Layout(NamedTuple):
    """A point is int32: its words, the count of its bits, and their list as uint16."""

    n_words: int
    most_listed: int

    @classmethod
    def of(cls, n_bits: int) -> "Layout":
        """The list takes no more room than the words."""
        n_words = -(-n_bits // 32)
        return cls(n_words, min(2 * n_words, _MOST_LISTED) if n_words in _LISTED_WORDS else 0)

    @property
    def size(self) -> int:
        return self.n_words + _LIST + self.most_listed // 2

    def points(self, packed: np.ndarray) -> np.ndarray:
        points = np.zeros((len(packed), self.size), np.int32)
        points.view(np.uint8)[:, : packed.shape[1]] = packed
        _count_and_list(points, points.view(np.uint16), self.n_words)
        return points

    def space(
        self, rows: np.ndarray, sites: np.ndarray, whole: int, square: bool, dtype: np.dtype,
        expense: float,
    ) -> Space:  # fmt: skip
        """The differing bits as a share of `whole` or, if that is 0, of those that either has."""
        lane_bytes = self.n_words * (4 + 32 * bool(self.most_listed))
        return Space.of(
            _tile_function(dtype).address, (rows, sites, *self, whole, square),
            (len(rows), len(sites)), dtype, expense=expense, scratch=lane_bytes // 4,
        )  # fmt: skip
