"""Hamming and Jaccard distance, which ask only whether two values are equal, or zero."""

from typing import Any

import numpy as np

from dkmed.metrics.lanes import LaneMetric, Steps
from dkmed.simd.jit import inline
from dkmed.simd.vector import absolute, fma, maximum, select, splat_like


@inline
def _add_unequal(total: Any, count: Any, rows: Any, site: Any) -> Any:
    unequal = splat_like(total, 0) < absolute(rows - site)
    return select(unequal, total + splat_like(total, 1), total), count


@inline
def _share_of_all(total: Any, count: Any, width: int) -> Any:
    return total / splat_like(total, width)


class Hamming(LaneMetric):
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


@inline
def _add_unshared(total: Any, count: Any, rows: Any, site: Any) -> Any:
    gap = rows - site
    return fma(gap, gap, total), count + maximum(rows, site)


@inline
def _share_of_either(total: Any, count: Any, width: int) -> Any:
    zero = splat_like(total, 0)
    return select(zero < count, total / count, zero)


class Jaccard(LaneMetric):
    standardizes = False

    def steps(self) -> Steps:
        return Steps(_add_unshared, _share_of_either, counts=True, square=self.squared)

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return (values != 0).astype(self.dtype)
