"""How a metric's rows are shown, drawn and compared in a result. No algorithm needs any of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.batches import evenly
from dkmed.kinds import RowForm
from dkmed.metrics.points import Points
from dkmed.metrics.space import matrix

MOST_SHOWN_COLUMNS, MOST_SHOWN_LETTERS = 50, 200  # a wider row is no use as a line of a table
_LANDMARKS = 16  # enough to find two directions, and few enough for a dear distance

Picture = tuple[np.ndarray, tuple[str, str]]  # places in the plane, and the names of its axes


@dataclass(frozen=True)
class Display:
    metric: Any
    form: RowForm = RowForm.NUMBERS
    unit: str | None = None  # of a distance, if it has one whatever the columns hold
    is_code: Any = False  # its numbers name categories; or a flag for each column
    # The columns that are known to count each by itself, so that an ID would do harm.
    compared_columns: Sequence[int] = ()
    # A column's part in a distance grows as this power of its unit; None if not, or not known.
    unit_power: int | None = None

    def cells(self, raw: Any) -> dict[str, list[Any]] | None:
        """A few rows as JSON values by column, for a source that has no records of its own."""
        return None

    def places(self, raw: Any) -> Picture | None:
        """Of rows that lie in a plane as they are."""
        return None

    def picture(self, points: Points, raw: Any) -> Picture:
        if own := self.places(raw):
            return own
        metric, landmarks = self.metric, evenly(min(_LANDMARKS, points.size), points.size)
        distances = metric.distances(matrix(metric.between(points, points.take(landmarks))))
        return _lay_out(distances.astype(float), landmarks), ("direction 1", "direction 2")


class ColumnDisplay(Display):
    """For rows of numbers."""

    def cells(self, raw: np.ndarray) -> dict[str, list[Any]] | None:
        if raw.shape[1] > MOST_SHOWN_COLUMNS:
            return None
        is_float = raw.dtype.kind == "f"  # a long double would stay one, and JSON has none
        cells = (raw.astype(np.float64) if is_float else raw).astype(object)
        cells[~np.isfinite(raw)] = None
        return {str(i): column.tolist() for i, column in enumerate(cells.T)}

    def places(self, raw: Any) -> Picture | None:
        if raw.shape[1] != 2 or np.ndim(self.is_code):  # two columns of a mixed table may be codes
            return None
        across, up = self.metric.column_names or ("column 0", "column 1")
        return raw, (across, up)


def _lay_out(distances: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Two coordinates for each point, from its distances to the landmarks among those points.

    This is classical scaling.
    """
    unit = distances.max() or 1.0
    squares = (distances / unit) ** 2
    among = (squares[landmarks] + squares[landmarks].T) / 2
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    places = np.zeros((len(distances), 2))
    for axis, value in enumerate(values[::-1][:2]):
        if value > 1e-6 * values[-1] > 0:
            # Not a matrix product: that would wake BLAS's threads, which then spin on our cores.
            along = ((means - squares) * vectors[:, -1 - axis]).sum(axis=1)
            places[:, axis] = along * (unit / 2 / np.sqrt(value))
    return places
