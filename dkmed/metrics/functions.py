"""Distances that Python computes: SciPy's, a function of two items, or one of two batches."""

import ctypes
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.space import Points, Space, failure
from dkmed.simd.vector import LANES

_ONE_CALL_EXPENSE = 2**24  # the user's function may be very dear, so it is called sparingly
_VALID = "it must be finite and not negative"


@dataclass(frozen=True)
class Pairwise:
    function: Callable[[Any, Any], Any]

    def __call__(self, rows: Any, centres: Any) -> Any:
        return self.function(rows, centres)


def pairwise(function: Callable[[Any, Any], Any]) -> Pairwise:
    """Mark a distance function as one that takes two batches, for use as a `metric`.

    `function(rows, centres)` returns a matrix of shape `(len(rows), len(centres))`. A batch is a
    two-dimensional float64 array where the data is numeric, and else a list of its items.
    """
    if not callable(function):
        raise InputError(f"pairwise takes a function of two batches, not {function!r}.")
    return Pairwise(function)


@dataclass(frozen=True)
class SciPyDistance:
    name: str

    def __call__(self, rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        return cdist(rows, centres, self.name)


class FunctionMetric(Metric):
    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        n_columns: int,
        squared: bool,
        column_names: tuple[str, ...] | None = None,
        items: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """With `items` (those of the rows, those of the centres), a point is an index into them."""
        super().__init__(squared, column_names)
        self.function = function
        self.items = items
        self.width = n_columns
        in_scipy = isinstance(function, SciPyDistance)
        self.expense = 200 + 40 * n_columns if in_scipy else _ONE_CALL_EXPENSE

    def between(self, rows: Points, centres: Points) -> Space:
        state = np.zeros(1, np.int64)
        state[0] = key = id(state)
        _open_spaces[key] = (self, rows, centres)
        weakref.finalize(state, _open_spaces.pop, key)
        return Space(_CALLBACK_ADDRESS, rows.values, centres.values, state)

    def costs(self, rows: Points, centres: Points) -> np.ndarray:
        left, right = self._batch(rows, 0), self._batch(centres, 1)
        if isinstance(self.function, Pairwise | SciPyDistance):
            answers = self.function(left, right)
        elif self.items is None:  # copies, since a function may work in place
            answers = [[self.function(a.copy(), b.copy()) for b in right] for a in left]
        else:
            answers = [[self.function(a, b) for b in right] for a in left]
        try:
            found = np.asarray(answers, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"the distance function must return numbers: {error}.") from None
        if found.shape != (rows.size, centres.size):
            raise InputError(
                f"the distance function gave shape {found.shape} for {rows.size} by {centres.size} "
                "items: return one number for each pair."
            )
        most = self.most_distance
        if (bad := ~((found >= 0) & (found < most))).any():
            i, j = np.unravel_index(bad.argmax(), bad.shape)
            shown = "NaN" if np.isnan(found[i, j]) else f"{found[i, j]:g}"
            too_large = most <= found[i, j] < np.inf
            remedy = "its costs overflow, so scale it down" if too_large else _VALID
            raise InputError(
                f"the distance between row {rows.positions[i]} and row {centres.positions[j]} is "
                f"{shown}: {remedy}."
            )
        return found * found if self.squared else found

    def _batch(self, points: Points, side: int) -> Any:
        if self.items is None:
            return points.values
        return self.items[side][points.values[:, 0].astype(np.int64)].tolist()


_open_spaces: dict[int, tuple[FunctionMetric, Points, Points]] = {}
_IDS, _REALS, _INT = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_double), ctypes.c_int64


@ctypes.CFUNCTYPE(_INT, _REALS, _IDS, _INT, _REALS, _IDS, _INT, _INT, _IDS, _REALS)
def _fill_tile(
    _rows: Any, row_ids: Any, n_rows: int, _centres: Any, ids: Any, n_centres: int,
    _width: int, state: Any, tile: Any,
) -> int:  # fmt: skip
    try:
        metric, rows, centres = _open_spaces[state[0]]
        out = np.ctypeslib.as_array(tile, (n_centres, LANES))
        out[:, n_rows:] = 0
        if n_centres:
            rows, centres = rows.take(row_ids[:n_rows]), centres.take(ids[:n_centres])
            out[:, :n_rows] = metric.costs(rows, centres).T
    except BaseException as error:  # no exception can cross compiled code
        failure.error = error
        return 1
    return 0


_CALLBACK_ADDRESS = ctypes.cast(_fill_tile, ctypes.c_void_p).value or 0
