"""Gower's distance: the mean difference over the columns, of any kind, that both rows have."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import listed
from dkmed.metrics.base import MOST_COST, Choice, Fitted, Input
from dkmed.metrics.display import ColumnDisplay, Display
from dkmed.metrics.lanes import LaneMetric, Steps
from dkmed.metrics.numeric import SCALING_ERROR
from dkmed.metrics.points import Points, join
from dkmed.metrics.scaling import Columns
from dkmed.simd.jit import inline
from dkmed.simd.vector import absolute, fma, minimum, select, splat, splat_like

_STRETCH = float(np.finfo(np.float64).max)  # makes the gap between any two codes count in full
_UNSEEN = -1e30  # for a text that the fit never saw: a whole range away from every rank


@inline
def _with_terms(value: Any, terms: Any, column: int) -> Any:
    return splat(value), splat(terms[2 * column]), splat(terms[2 * column + 1])


@inline
def _add_if_present(total: Any, count: Any, rows: Any, site: Any) -> Any:
    value, stretch, weight = site
    gap = absolute(rows - value)
    present = splat_like(total, 0) <= gap  # false where either side is NaN
    added = fma(minimum(gap * stretch, splat_like(total, 1)), weight, total)
    return select(present, added, total), select(present, count + weight, count)


@inline
def _mean(total: Any, count: Any, width: int) -> Any:
    return select(splat_like(total, 0) < count, total / count, splat_like(total, 1))


def _column(name: Any, names: Sequence[str], parameter: str) -> int:
    if str(name) not in names:
        raise InputError(
            f"{parameter} names {name!r}, which is not a column in use",
            f"pick from {listed(names)}",
        )
    return names.index(str(name))


def _listed(given: Any, names: Sequence[str]) -> list[Any]:
    """A list of names, one name, or a text of several with commas between them."""
    if isinstance(given, str) and given not in names:
        return [name.strip() for name in given.split(",")]
    return given if isinstance(given, list) else [given]


class Gower(LaneMetric):
    """A text is its code, and a gap counts up to 1. Ranks are scaled as numbers are."""

    row_kind, needs_float64 = RowKind.MIXED, True
    parameters = ("weights", "categorical")

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.learns_columns = True
        schema = fitted.schema if fitted else source.schema
        names = schema.names if schema else [str(j) for j in range(self.width)]
        self.is_code, self.is_ranked = np.zeros((2, self.width), bool)
        for name in _listed(self.params.get("categorical", []), names):
            self.is_code[_column(name, names, "categorical")] = True
        self.is_ranked[list(schema.ordered if schema else ())] = True
        categories = schema.categories if schema else [None] * self.width
        is_number = np.array([texts is None for texts in categories])
        self.is_scaled = (is_number | self.is_ranked) & ~self.is_code
        weights = np.ones(self.width)
        for name, weight in self.params.get("weights", {}).items():
            weights[_column(name, names, "weights")] = weight
        if not weights.any():
            raise InputError("every column has the weight 0", "give one a positive weight")
        weights /= weights.max()  # so that their sum cannot overflow
        self.is_used = weights > 0
        self.column_terms = np.column_stack([np.where(self.is_code, _STRETCH, 1), weights])

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        weights = choice.params.get("weights", {})
        if not isinstance(weights, dict):
            raise InputError(
                f'weights is {weights!r}: pass a dict by column name, such as {{"age": 2}}.'
            )
        for name, weight in weights.items():
            if not isinstance(weight, int | float) or not 0 <= weight < MOST_COST:
                raise InputError(
                    f"the weight of column {name!r} is {weight!r}", "pass a number, 0 or more"
                )
        given = choice.params.get("categorical", [])
        if not all(type(name) in (str, int) for name in _listed(given, ())):
            raise InputError(f"categorical is {given!r}", "pass a list of column names")

    def identity(self) -> tuple[str, None]:
        ranked = np.flatnonzero(self.is_ranked).tolist()
        return f"{self.name} with ranks in {ranked}" if ranked else self.name, None

    def steps(self) -> Steps:
        return Steps(_add_if_present, _mean, counts=True, square=self.squared, site=_with_terms)

    def complete_rows(
        self, raw: np.ndarray, positions: np.ndarray, omit: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_used.all():  # such a column neither spoils a row nor saves an empty one
            is_empty = np.isnan(raw[:, self.is_used]).all(axis=1, keepdims=True)
            raw = np.where(self.is_used, raw, np.where(is_empty, np.nan, 0))
        values, positions = super().complete_rows(raw, positions, omit)
        remedy = "its column's range may overflow, so scale the data down"
        self.refuse(values, positions, abs(values) > MOST_COST, remedy)
        if self.is_code.any():
            remedy = "float64 cannot tell such codes apart, so make them text"
            self.refuse(values, positions, self.is_code & (abs(values) >= 2**53), remedy)
        if self.is_ranked.any():
            values = np.where(self.is_ranked & (values < 0), _UNSEEN, values)
        return values, positions

    def learn(self, columns: Columns) -> Self:
        scaled = columns.varies & self.is_scaled
        shift = np.where(scaled, columns.least, 0)
        scale = np.where(scaled, columns.greatest - columns.least, 1)
        # With missing values, rows are compared on different columns.
        power = None if columns.missing else self.power
        return self._with(scaling=np.array([shift, scale]), power=power, point_error=SCALING_ERROR)

    def power_between(self, rows: Points, sites: Points) -> int | None:
        """New rows may have gaps, where those that it learnt from had none."""
        sides: Any = (rows.values, sites.values)
        return None if not self.power or any(np.isnan(x).any() for x in sides) else self.power

    def display(self) -> Display:
        used = np.flatnonzero(self.is_used).tolist()
        return ColumnDisplay(self, is_code=self.is_code, compared_columns=used)

    def doubts(self, medoids: Points, sample: Points) -> list[str]:
        """Only shared columns are compared, so a row with few values is near very many others."""
        shown: Any = join(medoids, sample).values
        known = np.isfinite(shown[:, self.is_used]).sum(axis=1)
        return [
            f"the medoid in row {medoids.positions[i]} has only {known[i]} of "
            f"{self.is_used.sum()} values, which makes it look near many rows: drop or fill such "
            "rows, or leave them out of `candidates`."
            for i in np.flatnonzero(2 * known[: medoids.size] <= np.median(known))[:1]
        ]
