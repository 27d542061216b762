"""A space whose costs are the cells of a matrix."""

from functools import cache
from typing import Any

import numpy as np

from dkmed.metrics.space import Space, matrix, pointer_at, tile_signature
from dkmed.simd.jit import pointer_kernel
from dkmed.simd.vector import LANES

LOOKUP_EXPENSE = 16  # a cell is seldom in the cache
_WORTH_A_TABLE = 8  # times that


@cache
def _tile_function(stored: np.dtype, dtype: np.dtype) -> Any:
    """The state is the cells, their width, the lines and columns to use, and whether to square."""
    real, cost_type = stored.type, dtype.type

    def fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
        cells = pointer_at(state[0], real(0))
        rows, sites = pointer_at(state[2], np.int64(0)), pointer_at(state[3], np.int64(0))
        for lane in range(LANES):
            line = rows[row_ids[min(lane, n_rows - 1)]] * state[1]
            for j in range(n_sites):
                cost = cost_type(cells[line + sites[ids[j]]])
                tile[j * LANES + lane] = cost * cost if state[4] else cost
        return 0

    return pointer_kernel(f"lookup_{stored}_{dtype}", tile_signature(dtype), fill_tile)


def looked_up(
    cells: np.ndarray, rows: np.ndarray, sites: np.ndarray, dtype: np.dtype, square: bool = False
) -> Space:
    """These lines and columns of the matrix, as costs of this type."""
    state = (cells, cells.shape[1], np.asarray(rows, np.int64), np.asarray(sites, np.int64), square)
    address = _tile_function(cells.dtype, dtype).address
    return Space.of(address, state, (len(rows), len(sites)), dtype, expense=LOOKUP_EXPENSE)


def tabulated(space: Space) -> Space:
    """The same costs, measured once, where that is quicker for a caller who needs each often."""
    if space.expense <= _WORTH_A_TABLE * LOOKUP_EXPENSE:
        return space
    rows, sites = np.arange(space.n_rows), np.arange(space.n_sites)
    return looked_up(matrix(space), rows, sites, space.no_costs.dtype)
