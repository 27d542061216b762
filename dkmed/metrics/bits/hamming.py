"""Hamming and Jaccard distance, on codes, bits or counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric
from dkmed.metrics.bits.packed import Bits, MayBePacked
from dkmed.metrics.bits.slips import NEGATIVE_COUNT, slips_in_bits
from dkmed.metrics.display import Display
from dkmed.metrics.lanes import LaneMetric, Steps
from dkmed.metrics.sparse import MayBeSparse
from dkmed.simd.jit import inline
from dkmed.simd.vector import absolute, maximum, select, splat_like


@inline
def _add_unequal(total: Any, count: Any, rows: Any, site: Any) -> Any:
    unequal = splat_like(total, 0) < absolute(rows - site)
    return select(unequal, total + splat_like(total, 1), total), count


@inline
def _share_of_all(total: Any, count: Any, width: int) -> Any:
    return total / splat_like(total, width)


class Hamming(MayBePacked, LaneMetric):
    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> Metric:
        are_bits = source.is_boolean and (not fitted or np.isin(fitted.centers, (0, 1)).all())
        if choice.params.get("packed") or (are_bits and not choice.standardize):
            return Bits(choice, source, fitted)
        return cls(choice, source, fitted)

    def steps(self) -> Steps:
        return Steps(_add_unequal, _share_of_all, square=self.squared)

    def complete_rows(
        self, raw: np.ndarray, positions: np.ndarray, omit: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        if raw.dtype.kind in "iu" and raw.itemsize == 8:
            # Rounding is harmless in a measurement, but it makes two codes equal.
            remedy = "float64 cannot hold it exactly, so number the column's values from 0"
            self.refuse(raw, positions, (raw > 2**53) | (raw < -(2**53)), remedy)
        return super().complete_rows(raw, positions, omit)

    def display(self) -> Display:
        return replace(super().display(), is_code=True)

    def slips(self, raw: np.ndarray) -> list[str]:
        return slips_in_bits(raw, self.name, self.params, takes_codes=True)


@inline
def _add_gap_and_greater(total: Any, count: Any, rows: Any, site: Any) -> Any:
    return total + absolute(rows - site), count + maximum(rows, site)


@inline
def _share_of_greater(total: Any, count: Any, width: int) -> Any:
    return select(splat_like(total, 0) < count, total / count, total)


class Counts(LaneMetric):
    """1 − Σ min / Σ max, which is Σ |gap| / Σ max. It is a metric."""

    row_kind = RowKind.BITS

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.expense, self.cost_error = 2 * self.width, 2 * self.cost_error  # two sums

    def steps(self) -> Steps:
        return Steps(_add_gap_and_greater, _share_of_greater, counts=True, square=self.squared)

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        most, remedy = self.largest_value(self.width)
        if values.size and not 0 <= values.min() <= values.max() <= most:
            self.refuse(values, positions, values < 0, NEGATIVE_COUNT)
            self.refuse(values, positions, values > most, remedy)
        return values


class Jaccard(MayBePacked, MayBeSparse, Bits):
    parameters = ("packed", "counts")
    standardizes = counts_zeros = False

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        if choice.params.get("packed") and choice.params.get("counts"):
            raise InputError("packed bits hold no counts", "give only one of packed and counts")

    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> Metric:
        if choice.params.get("counts") and not source.is_sparse:
            return Counts(choice, source, fitted)
        return super().open(choice, source, fitted)
