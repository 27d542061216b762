"""Costs that are looked up in a matrix. A point is just its position in that matrix."""

import threading
from typing import Any, Self

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Fitted, Input, Metric, Picture, read_all
from dkmed.metrics.ceiling import ceiling_for, largest_ordinary, ordinary_limit, sample_of
from dkmed.metrics.lookup import LOOKUP_EXPENSE, looked_up
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space

MOST_COLUMNS = 100_000

_loading = threading.Lock()
_CELLS_PER_CHECK = 2**22


class Precomputed(Metric):
    """Entry [i, j] is the cost of serving row i from row j. It need not be a metric."""

    takes_matrix = holds_rows = may_be_unreachable = True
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
        places = rows.positions, sites.positions
        return looked_up(self.matrix(), *places, self.dtype, self.squared, self.ceiling)

    def capped(self, sample: Points) -> Self:
        matrix = self.matrix()
        cells = matrix[sample_of(sample.positions, matrix.shape[1])]
        ceiling, largest = ceiling_for(cells, self.squared, self.most_distance), float(matrix.max())
        largest *= largest if self.squared else 1
        # A stand-in below the ceiling needs one too, since the search lowers it.
        return self.at_most(ceiling) if largest > ordinary_limit(ceiling) else self

    def picture(self, points: Points, raw: Any) -> Picture:
        """A pair with no route is drawn a little farther apart than any that has one."""
        cells = self.matrix()[sample_of(points.positions, len(self.matrix()))]
        far = 1.5 * largest_ordinary(cells)
        return Metric.picture(self.at_most(far * far if self.squared else far), points, raw)

    def identity(self) -> tuple[str, np.ndarray | None]:
        return self.name, self.matrix()

    def centers(self, raw: Any, positions: np.ndarray) -> None:
        return None

    def _check(self, matrix: np.ndarray) -> None:
        step = max(1, _CELLS_PER_CHECK // matrix.shape[1])
        largest = 0.0
        for lo in range(0, len(matrix), step):
            band = matrix[lo : lo + step]
            greatest = float(band.max(initial=0, where=band < np.inf))
            lines = np.arange(lo, lo + len(band))
            if not (band.min() >= 0):
                bad = ~(band >= 0)
                self.refuse(
                    band, lines, bad, "precomputed distances must be finite and not negative"
                )
            if greatest > self.most_distance and largest_ordinary(band) > self.most_distance:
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
