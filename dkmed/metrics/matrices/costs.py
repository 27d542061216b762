"""A matrix with a row for each client and a column for each site, read like any other rows."""

from typing import Any, Self

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric
from dkmed.metrics.charging import charged
from dkmed.metrics.display import Display, Picture
from dkmed.metrics.matrices.ceiling import ceiling_for, sample_of
from dkmed.metrics.matrices.lookup import LOOKUP_EXPENSE, looked_up
from dkmed.metrics.numeric import MISSING_REMEDY
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space

_CELLS_AT_ONCE = 2**18


class Costs(Metric):
    """A row's point is its costs, and a site's is the number of its column."""

    row_kind = RowKind.COSTS
    expense, copies = LOOKUP_EXPENSE, 1

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if source.is_sparse:
            raise InputError(
                "a sparse matrix would give the cost 0 to every pair that it leaves out",
                "pass a dense one, with infinity for those, or a table of pairs",
            )
        self.width = source.n_columns
        self.stored = np.dtype("f4" if np.can_cast(source.dtype, np.float32) else "f8")

    @property
    def point_bytes(self) -> int:
        return self.width * self.stored.itemsize

    @property
    def distance_type(self) -> np.dtype:
        return self.stored

    def prepare(self, raw: np.ndarray, positions: np.ndarray, omit: bool = False) -> Points:
        costs = np.require(raw, self.stored, ["C", "A"]).view(np.ndarray)
        if not costs.min(initial=0) >= 0:
            self.refuse(costs, positions, costs < 0, "a cost must not be negative")
            if not omit:
                remedy = f"write inf if the site cannot serve the row; else {MISSING_REMEDY}"
                self.refuse(costs, positions, np.isnan(costs), remedy)
            whole = np.flatnonzero(~np.isnan(costs).any(axis=1))
            costs, positions = costs[whole], positions[whole]
        return Points(positions, costs)

    def measure(self, rows: Any, sites: Any) -> Space:
        return self._lines(rows, np.arange(rows.size), sites)

    def matter(self, rows: Any) -> np.ndarray:
        return rows.values.min(axis=1) < rows.values.max(axis=1)

    def among(self, sites: Any, rows: Any = None) -> Space:
        """A site stands at the row that likes it best. Rows may each have a scale of their own."""
        most, columns = self.distances(np.array(self.tariff.ordinary)), sites.values[:, 0]
        least, lines = np.full(sites.size, np.inf), np.zeros(sites.size, np.int64)
        step = max(1, _CELLS_AT_ONCE // self.width)
        for lo in range(0, rows.size, step):
            costs = rows.values[lo : lo + step]
            scales = costs.max(axis=1, keepdims=True, where=costs <= most, initial=0)
            with np.errstate(all="ignore"):
                shares = np.where(scales > 0, costs[:, columns] / scales, np.inf)
            is_better = shares.min(axis=0) < least
            lines[is_better] = lo + shares.argmin(axis=0)[is_better]
            np.minimum(least, shares.min(axis=0), out=least)
        return charged(self._lines(rows, lines, sites), self.tariff)

    def _lines(self, rows: Any, lines: np.ndarray, sites: Any) -> Space:
        columns, most = sites.values[:, 0], self.tariff.most_looked_up
        return looked_up(rows.values, lines, columns, self.dtype, self.squared, most)

    def with_ceiling(self, sample: Any, paid: float = np.inf) -> Self:
        cells = sample_of(sample.values, self.width)
        return self.at_most(ceiling_for(cells, self.squared, self.most_distance, paid))

    def has_unreachable(self, rows: Any) -> bool:
        return bool(rows.values.max() > self.distances(np.array(self.tariff.ordinary)))

    def centers(self, raw: Any, positions: np.ndarray) -> None:
        return None

    def medoids(self, centers: Any, positions: np.ndarray) -> Points:
        return Points(positions, positions[:, None])

    def display(self) -> Display:
        return _NoPicture(self, RowForm.COSTS)


class _NoPicture(Display):
    def picture(self, points: Points, raw: Any) -> Picture:
        return np.zeros((points.size, 2)), ("", "")  # costs place nothing in a plane
