"""Euclidean, Manhattan, cosine and Jaccard distance between rows that stay sparse."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dkmed.batches import Ragged
from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Fitted, Metric, Picture
from dkmed.metrics.numeric import (
    MISSING_REMEDY,
    MOST_SHOWN_COLUMNS,
    NumericMetric,
    cost_type,
    no_direction,
)
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.metrics.sparse.overlap import ENTRY, Form, least_share, overlap_space
from dkmed.simd.jit import kernel

_FORMS = {
    "euclidean": Form.ROOT,
    "manhattan": Form.ABSOLUTE,
    "cosine": Form.HALF,  # between unit vectors
    "jaccard": Form.SHARE,
}
# Measured beside Euclidean distance in float32.
_ENTRY_EXPENSE, _ABSOLUTE_ENTRY_EXPENSE, _PAIR_EXPENSE = 6, 9, 24
_SHOWN_ENTRIES = 6
_EPS = float(np.finfo(np.float64).eps)


@kernel
def _make_unit(starts: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(starts) - 1):
        largest = total = 0.0
        for e in range(starts[i], starts[i + 1]):
            largest = max(largest, abs(values[e]))
        for e in range(starts[i], starts[i + 1]):
            values[e] /= largest
            total += values[e] * values[e]
        norm = math.sqrt(total)
        for e in range(starts[i], starts[i + 1]):
            values[e] /= norm


class SparseMetric(NumericMetric):
    """Its batches are `Ragged.of_sparse`."""

    keeps_sparse = symmetric = True

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.n_columns, self.is_wide, self.given = source.n_columns, source.is_wide, source.dtype
        self.form, self.dtype = _FORMS[self.name], cost_type(choice, source, fitted)
        self.power = (2 if self.form is Form.HALF else 1) * (2 if choice.squared else 1)
        entries = source.entry_counts.usual
        self.width = 2 * entries + 1  # a column and a value each, and the row's start
        each = _ABSOLUTE_ENTRY_EXPENSE if self.form is Form.ABSOLUTE else _ENTRY_EXPENSE
        self.expense = each * entries + _PAIR_EXPENSE
        summing = (self.n_columns + 8) * _EPS
        rounding = 8 * float(np.finfo(self.dtype).eps)
        self.cost_error = (summing / least_share(self.dtype) + rounding) * self.power
        self.point_error = summing if self.form is Form.HALF else 0.0

    @property
    def point_bytes(self) -> int:
        return 8 * self.width

    def identity(self) -> tuple[str, None]:
        return f"{self.name} on {self.n_columns} sparse columns of {self.given.name}", None

    def prepare(self, raw: Any, positions: np.ndarray, omit: bool = False) -> Points:
        if (bad := ~np.isfinite(raw.entries["value"])).any():
            if not omit:
                self._refuse_entry(raw, positions, bad, MISSING_REMEDY)
            whole = np.ones(len(raw), bool)
            whole[np.searchsorted(raw.starts, np.flatnonzero(bad), side="right") - 1] = False
            raw, positions = raw[whole], positions[whole]
        values = raw.entries["value"].astype(np.float64)
        if self.form is Form.SHARE:
            values[:] = 1
        elif self.form is Form.HALF:
            if not (lengths := np.diff(raw.starts)).all():
                raise no_direction(positions[lengths.argmin()])
            _make_unit(raw.starts.copy(), values)  # the copy is writable, which spares a compile
        else:
            most, remedy = self.largest_value(self.n_columns)
            self._refuse_entry(raw, positions, abs(values) > most, remedy)
        entries = np.empty(len(values), ENTRY)
        entries["column"], entries["value"] = raw.entries["column"], values
        return Points(positions, Ragged(raw.starts, entries))

    def measure(self, rows: Any, sites: Any) -> Space:
        form, square = self.form, self.squared
        if square and form is Form.ROOT:
            form, square = Form.WHOLE, False
        return overlap_space(
            rows.values, sites.values, self.n_columns, form, square, self.dtype, self.expense
        )

    def centers(self, raw: Any, positions: np.ndarray) -> Any:
        return self._matrix(raw) if self.is_wide else self._matrix(raw).toarray()

    def medoids(self, centers: Any, positions: np.ndarray) -> Points:
        real = np.promote_types(centers.dtype, np.float32)  # SciPy has no float16
        matrix = csr_array(centers.astype(real, copy=False))
        return self.prepare(Ragged.of_sparse(matrix), positions)

    def cells(self, raw: Any) -> dict[str, list[Any]] | None:
        if self.n_columns <= MOST_SHOWN_COLUMNS:
            return super().cells(self._matrix(raw).toarray())
        rows = [raw.entries[lo:hi] for lo, hi in pairwise(raw.starts)]
        tops = [
            row[np.argsort(-abs(row["value"].astype(float)), kind="stable")[:_SHOWN_ENTRIES]]
            for row in rows
        ]
        return {
            "entries": [len(row) for row in rows],
            "the largest, by column": [
                ", ".join(f"{column}: {value:.3g}" for column, value in top.tolist())
                for top in tops
            ],
        }

    def picture(self, points: Points, raw: Any) -> Picture:
        if self.n_columns == 2:
            return super().picture(points, self._matrix(raw).toarray())
        return Metric.picture(self, points, raw)

    def _matrix(self, raw: Ragged) -> Any:
        parts = (raw.entries["value"].copy(), raw.entries["column"].copy(), raw.starts.copy())
        return csr_array(parts, (len(raw), self.n_columns))

    def _refuse_entry(
        self, raw: Ragged, positions: np.ndarray, bad: np.ndarray, remedy: str
    ) -> None:
        if bad.any():
            row = np.searchsorted(raw.starts, bad.argmax(), side="right") - 1
            column, value = raw.entries[bad.argmax()].tolist()
            shown = "NaN (a missing value)" if math.isnan(value) else f"{value:g}"
            raise InputError(f"row {positions[row]}, column {column} is {shown}: {remedy}.")
