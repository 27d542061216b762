"""Gower's distance: the mean difference over the columns, of any kind, that both rows have."""

from typing import Any, Self

import numpy as np

from dkmed.metrics.base import MOST_COST, Choice, Fitted, Input, Metric, Picture
from dkmed.metrics.lanes import LaneMetric, Steps
from dkmed.metrics.numeric import SCALING_ERROR
from dkmed.metrics.points import Points, join
from dkmed.metrics.scaling import Columns
from dkmed.simd.jit import inline
from dkmed.simd.vector import absolute, minimum, select, splat_like


@inline
def _add_if_present(total: Any, count: Any, rows: Any, site: Any) -> Any:
    gap, one = absolute(rows - site), splat_like(total, 1)
    present = splat_like(total, 0) <= gap  # false where either side is NaN
    return select(present, total + minimum(gap, one), total), select(present, count + one, count)


@inline
def _mean(total: Any, count: Any, width: int) -> Any:
    return select(splat_like(total, 0) < count, total / count, splat_like(total, 1))


class Gower(LaneMetric):
    """A text is its code, unscaled: two codes differ by 1 or more, and a gap counts up to 1."""

    takes_text = takes_missing = needs_float64 = True

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.learns_columns = True
        categories = source.schema.categories if source.schema else [None] * self.width
        self.is_number = np.array([texts is None for texts in categories])

    def steps(self) -> Steps:
        return Steps(_add_if_present, _mean, counts=True, square=self.squared)

    def complete_rows(
        self, raw: np.ndarray, positions: np.ndarray, omit: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        values, positions = super().complete_rows(raw, positions, omit)
        remedy = "its column's range may overflow, so scale the data down"
        self.refuse(values, positions, abs(values) > MOST_COST, remedy)
        return values, positions

    def learn(self, columns: Columns) -> Self:
        scaled = columns.varies & self.is_number
        shift = np.where(scaled, columns.least, 0)
        scale = np.where(scaled, columns.greatest - columns.least, 1)
        # With missing values, rows are compared on different columns.
        power = None if columns.missing else self.power
        return self._with(scaling=np.array([shift, scale]), power=power, point_error=SCALING_ERROR)

    def picture(self, points: Points, raw: Any) -> Picture:
        return Metric.picture(self, points, raw)  # two columns may be codes

    def doubts(self, medoids: Points, sample: Points) -> list[str]:
        """Only shared columns are compared, so a row with few values is near very many others."""
        shown: Any = join(medoids, sample).values
        known = np.isfinite(shown).sum(axis=1)
        return [
            f"the medoid in row {medoids.positions[i]} has only {known[i]} of {self.width} values, "
            "which makes it look near many rows: drop or fill such rows, or leave them out of the "
            "candidates."
            for i in np.flatnonzero(2 * known[: medoids.size] <= np.median(known))[:1]
        ]
