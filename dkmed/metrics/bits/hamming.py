"""Hamming and Jaccard distance, which ask only whether two values are equal, or zero."""

from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.metrics.base import Choice, Fitted, Input, Metric
from dkmed.metrics.bits.packed import Bits, MayBePacked, look_packed, packing_doubt
from dkmed.metrics.display import Display
from dkmed.metrics.lanes import LaneMetric, Steps
from dkmed.metrics.points import Points
from dkmed.metrics.sparse import MayBeSparse
from dkmed.simd.jit import inline
from dkmed.simd.vector import absolute, select, splat_like


@inline
def _add_unequal(total: Any, count: Any, rows: Any, site: Any) -> Any:
    unequal = splat_like(total, 0) < absolute(rows - site)
    return select(unequal, total + splat_like(total, 1), total), count


@inline
def _share_of_all(total: Any, count: Any, width: int) -> Any:
    return total / splat_like(total, width)


class Hamming(MayBePacked, LaneMetric):
    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.may_be_packed = source.dtype == np.uint8 and "packed" not in self.params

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

    def doubts(self, medoids: Points, sample: Points) -> list[str]:
        rows: Any = sample.values
        return [packing_doubt(self.name)] if self.may_be_packed and look_packed(rows).any() else []


class Jaccard(MayBePacked, MayBeSparse, Bits):
    standardizes = counts_zeros = False
