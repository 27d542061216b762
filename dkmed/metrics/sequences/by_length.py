"""Fill tiles of rows whose lengths differ, without short rows waiting for a long one.

A tile takes as long as its longest lane. Its rows are the caller's choice, but its sites are many
and can be sorted by length. So where that is less work, the sites take the lanes, and the rows take
turns. They also do where one row is far longer than another, since a band's lanes all sweep the
union of their bands. This needs a cost with the same bits both ways.
"""

from functools import cache
from typing import Any

import numpy as np

from dkmed.metrics.space import UNROLL, Space, call_address, pointer_at, tile_signature
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import LANES
from dkmed.simd.words import room_at

_BATCH = 256  # sites sorted at once: enough for tight groups, and few for an insertion sort
_KEYS_ROOM = 2 * (_BATCH + LANES) // LANES  # in vectors of float32: the keys, and a group's ids
UNEVEN, UNEVEN_STEPS = 8, 256  # a row is far longer if it has so many times the steps, and more


@inline
def _is_far_longer(long: int, short: int) -> bool:
    return long > UNEVEN * short + UNEVEN_STEPS


@helper
def _sort(starts: Any, ids: Any, count: int, keys: Any) -> None:
    """A key is a length times `_BATCH`, plus a place in `ids`."""
    for i in range(count):
        key, at = (starts[ids[i] + 1] - starts[ids[i]]) * _BATCH + i, i
        while at > 0 and keys[at - 1] < key:
            keys[at] = keys[at - 1]
            at -= 1
        keys[at] = key


@cache
def _tile_function(dtype: np.dtype) -> Any:
    """The state is the kernel, its state each way round, and where the rows and the sites start."""

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        word, real, scratch = np.int64(0), tile[0], (n_sites + UNROLL) * LANES
        straight, turned = pointer_at(state[1], word), pointer_at(state[2], word)
        row_starts, site_starts = pointer_at(state[3], word), pointer_at(state[4], word)
        keys = room_at(tile, scratch, word)
        small = room_at(tile, scratch + _KEYS_ROOM * LANES, real)
        group, longest_row, shortest_row, all_rows = room_at(keys, _BATCH, word), 0, 2**62, 0
        for lane in range(n_rows):
            length = row_starts[row_ids[lane] + 1] - row_starts[row_ids[lane]]
            longest_row, all_rows = max(longest_row, length), all_rows + length
            shortest_row = min(shortest_row, length)
        for lo in range(0, n_sites, _BATCH):
            batch, count = room_at(ids, lo, word), min(_BATCH, n_sites - lo)
            _sort(site_starts, batch, count, keys)
            saving = 0
            for i in range(count):  # the first of each group is its longest
                saving += keys[i] // _BATCH * (longest_row - (i % LANES == 0) * all_rows)
            costs = room_at(tile, lo * LANES, real)
            if saving <= 0 and not _is_far_longer(longest_row, shortest_row):
                call_address(state[0], (straight, row_ids, n_rows, batch, count, costs))
                continue
            first = size = 0
            while first + size < count:
                first, size = first + size, min(LANES, count - first - size)
                while _is_far_longer(keys[first] // _BATCH, keys[first + size - 1] // _BATCH):
                    size -= 1
                for i in range(size):
                    group[i] = batch[keys[first + i] % _BATCH]
                call_address(state[0], (turned, group, size, row_ids, n_rows, small))
                for i in range(size):
                    at = keys[first + i] % _BATCH * LANES
                    for lane in range(LANES):
                        costs[at + lane] = small[min(lane, n_rows - 1) * LANES + i]
        return 0

    return pointer_kernel(f"by_length_{dtype}", tile_signature(dtype), fill_tile)


def by_length(
    straight: Space, turned: Space, row_starts: np.ndarray, site_starts: np.ndarray
) -> Space:
    """The costs of `straight`. `turned` is the same kernel with the rows and the sites swapped."""
    dtype = straight.no_costs.dtype
    return Space.of(
        _tile_function(dtype).address,
        (straight.address, straight.state, turned.state, row_starts, site_starts),
        (straight.n_rows, straight.n_sites),
        dtype,
        expense=straight.expense,
        scratch=max(straight.scratch, _KEYS_ROOM + LANES + UNROLL + turned.scratch),
    )
