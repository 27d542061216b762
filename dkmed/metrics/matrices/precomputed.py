"""Costs that are looked up in a matrix. A point is just its position in that matrix."""

import threading
from typing import Any, Self

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric, read_dense
from dkmed.metrics.display import Display, Picture
from dkmed.metrics.matrices.ceiling import ceiling_for, largest_ordinary, ordinary_limit, sample_of
from dkmed.metrics.matrices.lookup import LOOKUP_EXPENSE, looked_up
from dkmed.metrics.noise import DIAGONAL_SHARE, NEGATIVE_SHARE, are_noise
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space

_loading = threading.Lock()
_CELLS_PER_CHECK = 2**22


class Precomputed(Metric):
    """Entry [i, j] is the cost of serving row i from row j. It need not be a metric."""

    row_kind, holds_rows = RowKind.DISTANCES, True
    expense, width = LOOKUP_EXPENSE, 1
    parameters = ("triangle",)  # it is heeded where a flat list is read

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.column_names = None
        n_rows, n_columns = source.n_rows, source.n_columns
        if source.is_sparse:
            raise InputError(
                "a sparse matrix would give distance 0 to every pair that it leaves out",
                "pass a dense one",
            )
        if fitted is None and n_rows != n_columns:
            raise InputError(
                f"metric='precomputed' needs a square matrix, but got shape ({n_rows}, "
                f"{n_columns})",
                "pass the distance between every two rows, or use metric='costs' if the rows are "
                "clients and the columns sites",
            )
        self._source, self._square = source, fitted is None
        self._stored = np.dtype("f4" if np.can_cast(source.dtype, np.float32) else "f8")
        self._matrix: np.ndarray | None = None
        given = source.ready_array
        is_ready = given is not None and given.dtype == self._stored and given.flags.c_contiguous
        if given is None or not is_ready or _is_noisy(given, self._square):
            self.held_bytes = n_rows * n_columns * self._stored.itemsize

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        if (triangle := choice.params.get("triangle", "upper")) not in ("upper", "lower"):
            raise InputError(f"triangle is {triangle!r}", "pass 'upper' or 'lower'")

    def __getstate__(self) -> dict[str, Any]:
        if (
            self._source is None or self._source.may_be_sent
        ):  # a worker may not see it, and would have to parse it
            return {**vars(self), "_matrix": self.matrix(), "_source": None}
        return {**vars(self), "_matrix": None}

    def matrix(self) -> np.ndarray:
        """Each process that needs it reads it once."""
        with _loading:
            if self._matrix is None:
                try:
                    matrix = np.require(read_dense(self._source), self._stored, ["C", "A"])
                except MemoryError:
                    raise InputError(
                        "the matrix does not fit in this process's free memory",
                        "fit with metric='costs', which reads it in parts",
                    ) from None
                given = self._source.ready_array
                # A Dask array may hand over a chunk that it keeps.
                is_shared = given is not None or self._source.partitions is not None
                self._matrix = self._checked(matrix, is_shared)
            return self._matrix

    def prepare(self, raw: Any, positions: np.ndarray, omit: bool = False) -> Points:
        return Points(positions, positions[:, None].astype(np.float64))

    def measure(self, rows: Points, sites: Points) -> Space:
        places, most = (rows.positions, sites.positions), self.tariff.most_looked_up
        return looked_up(self.matrix(), *places, self.dtype, self.squared, most)

    @property
    def distance_type(self) -> np.dtype:
        return self._stored

    def with_ceiling(self, sample: Points, paid: float = np.inf) -> Self:
        matrix = self.matrix()
        cells = matrix[sample_of(sample.positions, matrix.shape[1])]
        ceiling = ceiling_for(cells, self.squared, self.most_distance, paid)
        largest = float(matrix.max())
        largest *= largest if self.squared else 1
        # A stand-in below the ceiling needs one too, since the search lowers it.
        is_needed = largest > ordinary_limit(ceiling) or largest_ordinary(cells, 0) < cells.max()
        return self.at_most(ceiling) if is_needed else self

    def display(self) -> Display:
        return _MatrixDisplay(self, RowForm.DISTANCES)

    def identity(self) -> tuple[str, np.ndarray | None]:
        return self.name, self.matrix()

    def centers(self, raw: Any, positions: np.ndarray) -> None:
        return None

    def _checked(self, matrix: np.ndarray, is_shared: bool) -> np.ndarray:
        """With its rounding noise set to zero, in a copy if the matrix is the user's own."""
        if _is_noisy(matrix, self._square):
            matrix = matrix.copy() if is_shared or not matrix.flags.writeable else matrix
            sample = matrix[:: 1 + matrix.size // _CELLS_PER_CHECK].copy()
            if self._square:
                self._clear_diagonal(matrix, sample)
        step = max(1, _CELLS_PER_CHECK // matrix.shape[1])
        for lo in range(0, len(matrix), step):
            band = matrix[lo : lo + step]
            lines, least = np.arange(lo, lo + len(band)), float(band.min())
            if not least >= 0:
                self.refuse(band, lines, np.isnan(band), "give a distance, or inf for no route")
                if not are_noise(-least, sample, NEGATIVE_SHARE):
                    self.refuse(band, lines, band == least, "a distance must not be negative")
                band[band < 0] = 0
            greatest = float(band.max(initial=0, where=band < np.inf))
            if (
                greatest > self.most_distance
                and largest_ordinary(band, self.most_distance) > self.most_distance
            ):
                too_large = (band > np.float64(self.most_distance)) & (band < np.inf)
                self.refuse(band, lines, too_large, "its costs overflow, so scale the matrix down")
        return matrix

    def _clear_diagonal(self, matrix: np.ndarray, sample: np.ndarray) -> None:
        diagonal = matrix.diagonal()
        if not np.isnan(diagonal).all():  # a spreadsheet may leave all of it empty
            row = int(np.argmax(diagonal))
            worst, largest = float(diagonal[row]), sample.max(initial=0, where=sample < np.inf)
            is_slight = worst <= DIAGONAL_SHARE * min(largest, DIAGONAL_SHARE)
            if not (is_slight or are_noise(worst, sample, DIAGONAL_SHARE)):
                raise InputError(
                    f"the diagonal of a precomputed matrix must be zero, but entry [{row}, {row}] "
                    f"is {worst:g}",
                    "pass distances, not similarities, or use metric='costs' if the columns are "
                    "other things than the rows",
                )
        np.fill_diagonal(matrix, np.fmin(diagonal, 0))


class _MatrixDisplay(Display):
    def picture(self, points: Points, raw: Any) -> Picture:
        """A pair with no route is drawn a little farther apart than any that has one."""
        metric, matrix = self.metric, self.metric.matrix()
        far = 1.5 * largest_ordinary(matrix[sample_of(points.positions, len(matrix))])
        return Display(metric.at_most(far * far if metric.squared else far)).picture(points, raw)


def _is_noisy(matrix: np.ndarray, is_square: bool) -> bool:
    return bool(is_square and matrix.diagonal().any()) or not matrix.min(initial=0) >= 0
