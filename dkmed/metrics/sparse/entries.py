"""Euclidean, Manhattan, cosine and Jaccard distance between rows that stay sparse."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from dkmed.batches import Ragged
from dkmed.kinds import RowForm
from dkmed.metrics.base import Choice, Fitted
from dkmed.metrics.bits.slips import NEGATIVE_COUNT, slips_in_bits
from dkmed.metrics.display import MOST_SHOWN_COLUMNS, ColumnDisplay, Display, Picture
from dkmed.metrics.numeric import MISSING_REMEDY, NumericMetric, cost_type, no_direction
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.metrics.sparse.overlap import ENTRY, Formula, least_share, overlap_space
from dkmed.simd.jit import kernel

_FORMULAS = {
    "euclidean": Formula.ROOT,
    "manhattan": Formula.ABSOLUTE,
    "cosine": Formula.HALF,  # between unit vectors
    "jaccard": Formula.SHARE,
}
# Measured beside Euclidean distance in float32.
_ENTRY_EXPENSE, _ABSOLUTE_ENTRY_EXPENSE, _PAIR_EXPENSE = 6, 9, 24
_UNPACKED = {"packed": False}  # nobody keeps packed bytes sparse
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
        self.formula, self.dtype = _FORMULAS[self.name], cost_type(choice, source, fitted)
        if self.formula is Formula.SHARE and self.params.get("counts"):
            self.formula = Formula.COUNTS
        self.power = (2 if self.formula is Formula.HALF else 1) * (2 if choice.squared else 1)
        entries = source.entry_counts.usual
        self.width = 2 * entries + 1  # a column and a value each, and the row's start
        each = _ABSOLUTE_ENTRY_EXPENSE if self.formula <= Formula.ABSOLUTE else _ENTRY_EXPENSE
        self.expense = each * entries + _PAIR_EXPENSE
        summing = (self.n_columns + 8) * _EPS
        rounding = 8 * float(np.finfo(self.dtype).eps)
        self.cost_error = (summing / least_share(self.dtype) + rounding) * self.power
        self.point_error = summing if self.formula is Formula.HALF else 0.0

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
            whole[raw.row_of(np.flatnonzero(bad))] = False
            raw, positions = raw[whole], positions[whole]
        if omit and self.formula is Formula.HALF and not (points := np.diff(raw.starts) > 0).all():
            raw, positions = raw[points], positions[points]
        values = raw.entries["value"].astype(np.float64)
        if self.formula is Formula.COUNTS:
            self._refuse_entry(raw, positions, values < 0, NEGATIVE_COUNT)
        if self.formula is Formula.SHARE:
            values[:] = 1
        elif self.formula is Formula.HALF:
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
        formula, square = self.formula, self.squared
        if square and formula is Formula.ROOT:
            formula, square = Formula.WHOLE, False
        return overlap_space(
            rows.values, sites.values, self.n_columns, formula, square, self.dtype, self.expense
        )

    def centers(self, raw: Any, positions: np.ndarray) -> Any:
        return self.as_csr(raw) if self.is_wide else self.as_csr(raw).toarray()

    def medoids(self, centers: Any, positions: np.ndarray) -> Points:
        from scipy.sparse import csr_array

        real = np.promote_types(centers.dtype, np.float32)  # SciPy has no float16
        matrix = csr_array(centers.astype(real, copy=False))
        return self.prepare(Ragged.of_sparse(matrix), positions)

    def display(self) -> Display:
        return _SparseDisplay(self, RowForm.SPARSE)

    def slips(self, raw: Ragged) -> list[str]:
        if self.formula is not Formula.SHARE:
            return []
        return slips_in_bits(raw.entries["value"], self.name, self.params | _UNPACKED, False)

    def as_csr(self, raw: Ragged) -> Any:
        from scipy.sparse import csr_array

        parts = (raw.entries["value"].copy(), raw.entries["column"].copy(), raw.starts.copy())
        return csr_array(parts, (len(raw), self.n_columns))

    def _refuse_entry(
        self, raw: Ragged, positions: np.ndarray, bad: np.ndarray, remedy: str
    ) -> None:
        if bad.any():
            column, value = raw.entries[at := bad.argmax()].tolist()
            raise self.refusal(positions[raw.row_of(at)], column, value, remedy)


class _SparseDisplay(ColumnDisplay):
    def cells(self, raw: Any) -> dict[str, list[Any]] | None:
        if self.metric.n_columns <= MOST_SHOWN_COLUMNS:
            return super().cells(self.metric.as_csr(raw).toarray())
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

    def places(self, raw: Any) -> Picture | None:
        is_plane = self.metric.n_columns == 2
        return super().places(self.metric.as_csr(raw).toarray()) if is_plane else None
