"""Edit distance on code points, in the bit-parallel form of Myers (1999).

A lane's word stands for a strip of 32 letters of its row. Its bits tell where the table of
distances rises and falls down one column, and each letter of a site moves on by a column.
"""

import sys
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from dkmed.batches import Ragged
from dkmed.errors import RowError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import Choice, Fitted
from dkmed.metrics.display import MOST_SHOWN_LETTERS, Display
from dkmed.metrics.numeric import MISSING_REMEDY
from dkmed.metrics.points import Points
from dkmed.metrics.sequences.uneven import RaggedMetric, lane_span, longest_of, site_span
from dkmed.metrics.space import UNROLL, Space, pointer_at, tile_signature
from dkmed.simd.bitwise import count_bits
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import LANES, load, splat_like, store
from dkmed.simd.words import add_whole, room_at

_STRIP = 32
_SLOT_BITS = 10  # twice as many slots as a strip of all lanes has letters
_SLOTS = 1 << _SLOT_BITS
_GOLDEN = 2654435769  # 2³² over the golden ratio: it sends an alphabet to distinct slots
_GROUP_LETTERS = 2048  # of the sites that share a strip's index, so that building it is cheap
# The scratch, in words: which bits of the strip are letters, a vector of zeros, each slot's places
# in the strip, each slot's letter plus 1, and for each letter of a group what the last strip left.
_USED, _NOWHERE, _PLACES = 0, LANES, 2 * LANES
_KEYS = _PLACES + _SLOTS * LANES
_CARRIES = _KEYS + _SLOTS
_STEP_EXPENSE, _STRIP_EXPENSE = 10, 90  # in Euclidean columns, as measured


@inline
def _slot(words: Any, letter: int) -> int:
    """The letter's own, or else a free one."""
    slot = (letter * _GOLDEN >> (32 - _SLOT_BITS)) % _SLOTS
    # A product, since two tests would be two branches, and one of them a toss of a coin.
    while np.int64(words[_KEYS + slot]) * (np.int64(words[_KEYS + slot]) - letter - 1):
        slot = (slot + 1) % _SLOTS
    return slot


@helper
def _index_strip(state: Any, row_ids: Any, n_rows: int, skip: int, words: Any) -> None:
    """Note where each letter stands in the strip that starts `skip` letters into the rows."""
    letters, zeros = pointer_at(state[1], np.uint32(0)), splat_like(words, 0)
    store(words, _NOWHERE, zeros)
    for at in range(_KEYS, _CARRIES, LANES):
        store(words, at, zeros)
    for lane in range(LANES):
        start, length = lane_span(state, row_ids, n_rows, lane)
        count = max(0, min(length - skip, _STRIP))
        words[_USED + lane] = (1 << count) - 1
        for bit in range(count):
            letter = np.int64(letters[start + skip + bit])
            slot = _slot(words, letter)
            if not words[_KEYS + slot]:
                words[_KEYS + slot] = letter + 1
                store(words, _PLACES + slot * LANES, zeros)
            words[_PLACES + slot * LANES + lane] |= 1 << bit


@inline
def _climb(
    words: Any, letters: Any, start: int, n: int, carries: int, takes: bool, leaves: bool, like: Any
) -> Any:
    """By how much the last column rises down this strip, for the site letters[start:start + n].

    A strip takes the rises and falls along its upper edge from the carries, and leaves its lower
    edge there. The first one has the table's border above it, which always rises.
    """
    one, top, ones = splat_like(words, 1), splat_like(words, _STRIP - 1), splat_like(words, -1)
    up, down = ones, splat_like(words, 0)
    for j in range(n):
        slot = _slot(words, np.int64(letters[start + j]))
        same = load(words, _NOWHERE + (words[_KEYS + slot] != 0) * (slot + 1) * LANES)
        edge = load(words, carries + j * LANES) if takes else one
        same = same | down | (edge >> one)
        level = (add_whole(same & up, up) ^ up) | same  # where the diagonal stays as it is
        rise, fall = down | ((level | up) ^ ones), level & up
        if leaves:
            store(words, carries + j * LANES, (rise >> top) | (fall >> top << one))
        rise, fall = (rise << one) | (edge & one), (fall << one) | (edge >> one)
        up, down = fall | ((level | rise) ^ ones), level & rise
    used = load(words, _USED)
    return count_bits(up & used, like) - count_bits(down & used, like)


@cache
def _tile_function(dtype: np.dtype) -> Any:
    """The state ends with whether to square."""

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        letters = pointer_at(state[3], np.uint32(0))
        words, longest, hi = room_at(tile, (n_sites + UNROLL) * LANES, np.uint32(0)), 0, 0
        for lane in range(LANES):
            longest = max(longest, lane_span(state, row_ids, n_rows, lane)[1])
        while hi < n_sites:
            lo, held = hi, 0
            while hi < n_sites and (held < _GROUP_LETTERS or longest <= _STRIP):
                n = site_span(state, ids[hi])[1]
                store(tile, hi * LANES, splat_like(tile, n))
                hi, held = hi + 1, held + n
            for skip in range(0, longest, _STRIP):
                _index_strip(state, row_ids, n_rows, skip, words)
                carries = _CARRIES
                for site in range(lo, hi):
                    start, n = site_span(state, ids[site])
                    if longest <= _STRIP:  # constants, so that this loop has no carries at all
                        rise = _climb(words, letters, start, n, carries, False, False, tile)
                    else:
                        rise = _climb(words, letters, start, n, carries, skip > 0, True, tile)
                    store(tile, site * LANES, load(tile, site * LANES) + rise)
                    carries += n * LANES
        for at in range(n_sites * LANES if state[4] else 0):
            tile[at] *= tile[at]
        return 0

    return pointer_kernel(f"levenshtein_{dtype}", tile_signature(dtype), fill_tile)


class Levenshtein(RaggedMetric):
    """A row is its code points. A missing text is one number beyond them all."""

    row_kind = RowKind.TEXTS

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.power = 2 if choice.squared else 1
        self.dtype = np.dtype(np.float64 if choice.squared else np.float32)  # both are exact
        strips = -(-self.tile_lengths[1] // _STRIP)
        self.expense = strips * (_STEP_EXPENSE * self.usual_length + _STRIP_EXPENSE)

    def prepare(self, raw: Ragged, positions: np.ndarray, omit: bool = False) -> Points:
        missing = raw.row_of(np.flatnonzero(raw.entries > sys.maxunicode))
        if not len(missing):
            return Points(positions, raw)
        if not omit:
            raise RowError.at("the text in ", positions[missing[0]], " is missing", MISSING_REMEDY)
        return Points(positions, raw).take(np.delete(np.arange(len(raw)), missing))

    def in_lanes(self, rows: Points, sites: Points) -> Space:
        carries = _GROUP_LETTERS + longest_of(sites) if longest_of(rows) > _STRIP else 0
        scratch = _CARRIES // LANES + carries
        return self.space(_tile_function(self.dtype), rows, sites, self.squared, scratch=scratch)

    def centers(self, raw: Ragged, positions: np.ndarray) -> np.ndarray:
        joined = "".join(map(chr, raw.entries.ravel().tolist()))
        return np.array([joined[lo:hi] for lo, hi in pairwise(raw.starts)], object)

    def medoids(self, centers: np.ndarray, positions: np.ndarray) -> Points:
        letters = np.fromiter(map(ord, "".join(centers)), np.uint32)[:, None]
        return Points(positions, Ragged.of(np.array([len(text) for text in centers]), letters))

    def display(self) -> Display:
        return _TextDisplay(self, RowForm.TEXTS, unit="edits")


class _TextDisplay(Display):
    def cells(self, raw: Ragged) -> dict[str, list[Any]]:
        return {"text": [text[:MOST_SHOWN_LETTERS] for text in self.metric.centers(raw, None)]}
