"""A space whose costs are the cells of a matrix."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from dkmed.metrics.space import Space, fill, new_tile, pointer_at, screen_for_table, tile_signature
from dkmed.simd.jit import helper, inline, pointer_kernel
from dkmed.simd.vector import LANES, gather, load, minimum, row_starts, splat, store, widen

LOOKUP_EXPENSE = 16  # a cell is seldom in the cache
_SITE_STARTS = tuple(range(0, LANES * LANES, LANES))  # in a tile


@inline
def _same(costs: Any) -> Any:
    return costs


@cache
def _tile_function(stored: np.dtype, dtype: np.dtype) -> Any:
    """The state is the cells, where each row and site is, their steps, squaring, a ceiling."""
    real, as_cost = stored.type, _same if stored == dtype else widen

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        cells = pointer_at(state[0], real(0))
        rows, sites = pointer_at(state[1], np.int64(0)), pointer_at(state[2], np.int64(0))
        starts, side_by_side = row_starts(row_ids, n_rows, 1), True
        for lane in range(LANES):
            starts = tuple_setitem(starts, lane, rows[starts[lane]] * state[3])  # type: ignore[call-arg]
            side_by_side &= starts[lane] == starts[0] + lane
        ceiling = splat(pointer_at(state[6], tile[0])[0])
        for j in range(n_sites):
            at = sites[ids[j]] * state[4]
            costs = as_cost(
                load(cells, starts[0] + at) if side_by_side else gather(cells, starts, at)
            )
            store(tile, j * LANES, minimum(costs * costs if state[5] else costs, ceiling))
        return 0

    return pointer_kernel(f"lookup_{stored}_{dtype}", tile_signature(dtype), fill_tile)


def looked_up(
    cells: np.ndarray,
    rows: np.ndarray,
    sites: np.ndarray,
    dtype: np.dtype,
    square: bool = False,
    ceiling: float = np.inf,
) -> Space:
    """These lines and columns of the matrix, as costs of this type."""
    down_columns = cells.flags.f_contiguous  # which suits a tile, whose lanes are rows
    layout = (1, len(cells)) if down_columns else (cells.shape[1], 1)
    places = np.asarray(rows, np.int64), np.asarray(sites, np.int64)
    state = (
        cells.T if down_columns else cells,
        *places,
        *layout,
        square,
        np.array([ceiling], dtype),
    )
    address = _tile_function(cells.dtype, dtype).address
    return Space.of(address, state, (len(rows), len(sites)), dtype, expense=LOOKUP_EXPENSE)


def line_length(n_rows: int) -> int:
    """Whole vectors, and an odd number: a power of two would crowd a few places in the cache."""
    return (n_rows // LANES + 1 | 1) * LANES


class Table(NamedTuple):
    """Room for the costs among a few of a space's points at a time."""

    space: Space  # it knows them by the same numbers
    source: Space  # of the cells
    cells: np.ndarray  # a line for each site
    slots: np.ndarray  # each point's line and column
    size: int  # the most points
    symmetric: bool

    @classmethod
    def of(cls, space: Space, size: int, symmetric: bool) -> "Table":
        dtype, slots = space.no_costs.dtype, np.empty(space.n_rows if size else 0, np.int64)
        cells = np.empty((size, line_length(size)), dtype)
        if not size:
            return cls(space, space, cells, slots, size, symmetric)
        kept, source = looked_up(cells.T, slots, slots, dtype), space.plain
        if screen := screen_for_table(space, size // 2):
            kept, source = screen.sifting(kept), screen.rough
        return cls(kept._replace(charge=space.charge), source, cells, slots, size, symmetric)


@helper
def fill_lines(
    space: Space, points: np.ndarray, n_rows: int, lo: int, hi: int, mirrored: bool,
    cells: np.ndarray,
) -> None:  # fmt: skip
    """Line j, from `lo` to `hi`, gets the costs of the first rows among the points from point j.

    If `mirrored`, it gets those up to itself, and gives each to the earlier row's line too.
    """
    tile = new_tile(space, hi - lo + LANES)  # a mirror image is taken from LANES sites at a time
    costs, width = pointer_at(np.int64(tile.ctypes.data), tile[0]), cells.shape[1]
    for start in range(0, hi if mirrored else n_rows, LANES):
        first = max(start, lo) if mirrored else lo
        rows = points[: min(start + LANES if start >= lo else lo, n_rows) if mirrored else n_rows]
        count = fill(space, rows, start, points[first:hi], tile)
        for j in range(first, hi):
            store(cells, j * width + start, load(tile, (j - first) * LANES))
        for j in range(max(start + LANES, lo), hi if mirrored else 0, LANES):
            for lane in range(count):
                image = gather(costs, _SITE_STARTS, (j - first) * LANES + lane)
                store(cells, (start + lane) * width + j, image)


@helper
def tabulate(points: np.ndarray, table: Table) -> None:
    for i in range(len(points)):
        table.slots[points[i]] = i
    fill_lines(
        table.source, points, len(points), np.int64(0), len(points), table.symmetric, table.cells
    )
