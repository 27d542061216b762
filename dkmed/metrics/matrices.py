"""Costs that are looked up in a matrix. A point is just its position in that matrix."""

import threading
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Fitted, Input, Metric, read_all
from dkmed.metrics.lookup import LOOKUP_EXPENSE, looked_up
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space

MOST_COLUMNS = 100_000

_loading = threading.Lock()
_CELLS_PER_CHECK = 2**22


class Precomputed(Metric):
    """Entry [i, j] is the cost of serving row i from row j. It need not be a metric."""

    takes_matrix = holds_rows = True
    expense, width = LOOKUP_EXPENSE, 1

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.column_names = None
        n_rows, n_columns = source.n_rows, source.n_columns
        if source.is_sparse:
            raise InputError(
                "a sparse matrix would give distance 0 to every pair that it leaves out: pass "
                "metric='precomputed' a dense one."
            )
        if fitted is None and n_rows != n_columns:
            raise InputError(
                f"metric='precomputed' needs a square matrix, but got shape ({n_rows}, "
                f"{n_columns}): pass the distance between every two rows."
            )
        if n_columns > MOST_COLUMNS:
            raise InputError(
                f"a precomputed matrix may have up to {MOST_COLUMNS:,} columns, not "
                f"{n_columns:,}: pass the rows and a metric instead."
            )
        self._source, self._square = source, fitted is None
        self._stored = np.dtype("f4" if np.can_cast(source.dtype, np.float32) else "f8")
        self._matrix: np.ndarray | None = None
        if not (source.in_memory and source.dtype == self._stored):
            self.held_bytes = n_rows * n_columns * self._stored.itemsize

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_matrix": None}

    def matrix(self) -> np.ndarray:
        """Each process that needs it reads it once."""
        with _loading:
            if self._matrix is None:
                matrix = np.require(read_all(self._source), self._stored, ["C", "A"])
                self._check(matrix)
                self._matrix = matrix
            return self._matrix

    def prepare(self, raw: Any, positions: np.ndarray, omit: bool = False) -> Points:
        return Points(positions, positions[:, None].astype(np.float64))

    def between(self, rows: Points, sites: Points) -> Space:
        return looked_up(self.matrix(), rows.positions, sites.positions, self.dtype, self.squared)

    def identity(self) -> tuple[str, np.ndarray | None]:
        return self.name, self.matrix()

    def centers(self, raw: Any, positions: np.ndarray) -> None:
        return None

    def _check(self, matrix: np.ndarray) -> None:
        step = max(1, _CELLS_PER_CHECK // matrix.shape[1])
        largest = 0.0
        for lo in range(0, len(matrix), step):
            band = matrix[lo : lo + step]
            greatest = float(band.max())
            lines = np.arange(lo, lo + len(band))
            if not (band.min() >= 0 and greatest < np.inf):
                bad = ~((band >= 0) & (band < np.inf))
                self.refuse(
                    band, lines, bad, "precomputed distances must be finite and not negative"
                )
            if greatest > self.most_distance:
                too_large = band > np.float64(self.most_distance)
                self.refuse(band, lines, too_large, "its costs overflow, so scale the matrix down")
            largest = max(largest, greatest)
        # Matrices made by the dot-product shortcut have rounding noise on the diagonal.
        if self._square and (off := matrix.diagonal() > 1e-3 * min(largest, 1e-3)).any():
            row = off.argmax()
            raise InputError(
                f"the diagonal of a precomputed matrix must be zero, but entry [{row}, {row}] is "
                f"{matrix[row, row]:g}: pass distances, not similarities."
            )
