"""What all metrics on rows of numbers share: missing values and standardizing."""

import math
import weakref
from functools import partial
from typing import Any, Self

import numpy as np

from dkmed.errors import InputError, RowError
from dkmed.kinds import RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric
from dkmed.metrics.display import ColumnDisplay, Display
from dkmed.metrics.points import Points
from dkmed.metrics.scaling import Columns
from dkmed.simd.jit import kernel

# A shift and a division each round both values of a pair; this is twice that.
SCALING_ERROR = 4 * float(np.finfo(np.float64).eps)
MISSING_REMEDY = "drop or fill it, or fit with nan_policy='omit'"

# A block is scanned when it is prepared, and then for each of its passes. Its points never change.
_scanned: dict[int, tuple[Any, tuple[float, float]]] = {}
_WORTH_REMEMBERING = 2**12


def cost_type(choice: Choice, source: Input, fitted: Fitted | None) -> np.dtype:
    given = source.dtype
    if fitted:  # narrow rows must not round the medoids
        given = np.promote_types(given, fitted.centers.dtype)
    # Squared costs need the range of float64, and scaled points its precision.
    is_narrow = np.can_cast(given, np.float32) and not (choice.squared or choice.standardize)
    return np.dtype(np.float32 if is_narrow else np.float64)


def no_direction(position: int) -> InputError:
    return RowError.at(
        "", position, " is all zeros, so it has no direction for metric='cosine'",
        "drop it, or fit with nan_policy='omit'",
    )  # fmt: skip


def read_only(values: np.ndarray) -> np.ndarray:
    """Numba compiles for read-only arrays apart, so a kernel on input is given no other kind."""
    view = values.view()
    view.flags.writeable = False
    return view


@kernel
def _extreme_bits(bits: np.ndarray, no_sign: int) -> tuple[int, int]:
    # Non-negative floats sort as their bits do, and a loop over integers is vectorised.
    word = bits.dtype.type
    least, greatest = no_sign, word(0)
    for i in range(len(bits)):
        size = word(bits[i] & no_sign)
        least = min(least, size if size else no_sign)
        greatest = max(greatest, size)
    return least, greatest


def magnitudes(values: Any) -> tuple[float, float]:
    """The least absolute value but zero (NaN if none), and the greatest (NaN if any is NaN)."""
    if known := _scanned.get(key := id(values)):
        return known[1]
    word = np.dtype(f"i{values.itemsize}").type
    bits = _extreme_bits(read_only(values.reshape(-1).view(word)), word(np.iinfo(word).max))
    least, greatest = np.array(bits, word).view(values.dtype).tolist()
    if values.size >= _WORTH_REMEMBERING:
        _scanned[key] = weakref.ref(values, partial(_scanned.pop, key)), (least, greatest)
    return least, greatest


class NumericMetric(Metric):
    standardizes = True

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.width = source.n_columns
        self.learns_columns = choice.standardize
        self.scaling = fitted.scaling if fitted else None

    def prepare(self, raw: np.ndarray, positions: np.ndarray, omit: bool = False) -> Points:
        values, positions = self.complete_rows(raw, positions, omit)
        if self.scaling is not None:
            values = (values - self.scaling[0]) / self.scaling[1]
        return Points(positions, self.embed(values, positions))

    def complete_rows(
        self, raw: np.ndarray, positions: np.ndarray, omit: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows as floats, and their positions."""
        values = np.require(raw, self.dtype, ["C", "A"]).view(np.ndarray)
        if raw.dtype.kind != "f" or magnitudes(values)[1] < np.inf:
            return values, positions
        bad = ~np.isfinite(values)
        if self.row_kind is RowKind.MIXED:
            bad = np.isinf(values) | bad.all(axis=1, keepdims=True)
        if not omit:
            self.refuse(values, positions, bad, MISSING_REMEDY)
        whole = np.flatnonzero(~bad.any(axis=1))
        return values[whole], positions[whole]

    def embed(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Check the values, and put them in the form that the kernel measures."""
        return values

    def largest_value(self, n_columns: int) -> tuple[float, str]:
        """Beyond it a norm's costs may have no float. With what to say of a value that is."""
        most = min(float(np.finfo(self.dtype).max), self.most_distance) / (2 * n_columns)
        remedy = "scale the data down" if self.dtype == np.float64 else "convert to float64"
        return most, f"its costs overflow, so {remedy}"

    def survey(self, raw: np.ndarray, positions: np.ndarray, omit: bool) -> Columns:
        return Columns.of(self.complete_rows(raw, positions, omit)[0])

    def learn(self, columns: Columns) -> Self:
        scale = np.where(columns.varies, columns.deviation, 1)
        farthest = np.maximum(columns.greatest - columns.mean, columns.mean - columns.least) / scale
        # A large offset rounds the mean, and through it the deviation.
        offset = np.where(columns.varies, abs(columns.mean) / scale, 0).max()
        return self._with(
            scaling=np.array([columns.mean, scale]),
            point_error=self.point_error + SCALING_ERROR * math.fsum(farthest[columns.varies]),
            scale_error=min(1.0, SCALING_ERROR * (math.sqrt(columns.n_rows) + float(offset))),
        )

    def centers(self, raw: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return raw.astype(np.float64) if raw.itemsize > 8 else raw  # Zarr has no long double

    def display(self) -> Display:
        return ColumnDisplay(self)
