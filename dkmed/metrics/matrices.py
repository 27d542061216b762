"""Distances that are looked up in a matrix. A point is just its position in that matrix."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.space import Points, Space, tile_signature
from dkmed.simd.jit import intrinsic, pointer_kernel
from dkmed.simd.vector import LANES, Lowering

_loading = threading.Lock()
_CELLS_PER_CHECK = 2**22


@intrinsic
def _pointer_at(_: Any, address: Any, like: Any) -> Lowering:
    pointer = types.CPointer(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(pointer))

    return pointer(types.int64, like), emit


@cache
def _lookup_tile(dtype: np.dtype) -> Any:
    """`state` holds the matrix's address, its number of columns, and whether to square."""
    real = dtype.type

    def fill_tile(
        rows: Any, row_ids: Any, n_rows: int, centres: Any, ids: Any, n_centres: int,
        width: int, state: Any, tile: Any,
    ) -> int:  # fmt: skip
        cells = _pointer_at(state[0], real(0))
        for lane in range(LANES):
            line = np.int64(rows[row_ids[min(lane, n_rows - 1)]]) * state[1]
            for j in range(n_centres):
                cost = np.float64(cells[line + np.int64(centres[ids[j]])])
                tile[j * LANES + lane] = cost * cost if state[2] else cost
        return 0

    return pointer_kernel(tile_signature(from_dtype(np.dtype(np.float64))), fill_tile)


def stored_dtype(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


class PrecomputedMetric(Metric):
    """Entry [i, j] is the cost of serving row i from row j. It need not be a metric."""

    expense = 16
    width = 1

    def __init__(self, read: Callable[[], np.ndarray], squared: bool, square: bool) -> None:
        """`read` gives the matrix. Each process that needs it calls that once."""
        super().__init__(squared)
        self._read = read
        self._square = square
        self._matrix: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_matrix": None}

    def matrix(self) -> np.ndarray:
        with _loading:
            if self._matrix is None:
                raw = self._read()
                matrix = np.require(raw, stored_dtype(raw.dtype), ["C", "A"])
                self._check(matrix)
                self._matrix = matrix
            return self._matrix

    def between(self, rows: Points, centres: Points) -> Space:
        matrix = self.matrix()
        state = np.array([matrix.ctypes.data, matrix.shape[1], self.squared], np.int64)
        return Space(_lookup_tile(matrix.dtype).address, rows.values, centres.values, state)

    def _check(self, matrix: np.ndarray) -> None:
        step = max(1, _CELLS_PER_CHECK // matrix.shape[1])
        largest = 0.0
        for lo in range(0, len(matrix), step):
            band = matrix[lo : lo + step]
            greatest = float(band.max())
            lines = Points(np.arange(lo, lo + len(band)), band)
            if not (band.min() >= 0 and greatest < np.inf):
                bad = ~((band >= 0) & (band < np.inf))
                self.refuse(lines, bad, "precomputed distances must be finite and not negative")
            if greatest > self.most_distance:
                too_large = band > np.float64(self.most_distance)
                self.refuse(lines, too_large, "its costs overflow, so scale the matrix down")
            largest = max(largest, greatest)
        # Matrices made by the dot-product shortcut have rounding noise on the diagonal.
        if self._square and (off := matrix.diagonal() > 1e-3 * min(largest, 1e-3)).any():
            row = off.argmax()
            raise InputError(
                f"the diagonal of a precomputed matrix must be zero, but entry [{row}, {row}] is "
                f"{matrix[row, row]:g}: pass distances, not similarities."
            )
