"""Distances that Python computes: SciPy's, a function of two items, or one of two batches."""

import ctypes
import pickle
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric, read_dense
from dkmed.metrics.display import MOST_SHOWN_LETTERS, ColumnDisplay, Display
from dkmed.metrics.known import Known
from dkmed.metrics.noise import NEGATIVE_SHARE, are_noise
from dkmed.metrics.numeric import NumericMetric
from dkmed.metrics.points import Points
from dkmed.metrics.scaling import Columns
from dkmed.metrics.space import Space, failure, matrix
from dkmed.metrics.table import METRICS
from dkmed.simd.vector import LANES

_ONE_CALL_EXPENSE = 2**24  # the user's function may be very slow, so it is called sparingly
_BATCH_PAIRS = 2**17  # in one call: enough for a library to share among its threads
_REMEMBERED_ROWS = 1500  # up to so many, all their distances take under 20 MB
_FINGERPRINT_ROWS = 16
_YARDSTICK_ROWS, _YARDSTICK_CELLS = 16, 2**21  # their distances show what is tiny
_LONE_MEDOID_SCALE = 0.01  # it has no distances, and this lets the noise of float32 pass
_BATCH_SCALED = ("seuclidean", "se", "s", "mahalanobis", "mahal", "mah")
_UNSCALED = ("sqeuclidean", "sqeuclid", "sqe", "minkowski", "mi", "m", "pnorm")
_VALID = "it must be finite and not negative"


@dataclass(frozen=True)
class Pairwise:
    function: Callable[[Any, Any], Any]

    def __call__(self, rows: Any, centres: Any, **params: Any) -> Any:
        return self.function(rows, centres, **params)


def pairwise(function: Callable[[Any, Any], Any]) -> Pairwise:
    """Mark a distance function as one that takes two batches, for use as a `metric`.

    `function(rows, centres)` returns a matrix of shape `(len(rows), len(centres))`. A batch is a
    two-dimensional float64 array where the data is numeric, and else a list of its items.
    """
    if not callable(function):
        raise InputError(f"pairwise takes a function of two batches, not {function!r}.")
    return Pairwise(function)


class _InPython(Metric):
    compiled, parameters = False, None

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        # The same few rows judge the noise in every batch. They are measured only if there is any.
        self._predicts = fitted is not None and not fitted.are_sites
        count = min(_YARDSTICK_ROWS, _YARDSTICK_CELLS // source.n_columns, source.n_rows)
        if fitted and self._predicts:
            self._few = fitted.centers[:_YARDSTICK_ROWS]
        else:
            self._few = np.array(read_dense(source, count)) if count else None
        self._scales: dict[bool, np.ndarray] = {}

    def _yardstick(self) -> np.ndarray:
        if (unscaled := self.scaling is None) not in self._scales:
            few = self.prepare(self._few, np.arange(len(self._few)), omit=True).values
            found = np.asarray(self.answers(few, few), np.float64)[~np.eye(len(few), dtype=bool)]
            is_lone = self._predicts and len(few) == 1
            self._scales[unscaled] = np.array([_LONE_MEDOID_SCALE]) if is_lone else found
        return self._scales[unscaled]

    def answers(self, rows: Any, sites: Any) -> Any:
        """The distances between two batches of values, unchecked."""
        raise NotImplementedError

    def measure(self, rows: Points, sites: Points) -> Space:
        shape = (rows.size, sites.size)
        state = [(self, rows, sites, _Ahead())]
        return Space.of(_CALLBACK, state, shape, self.dtype, expense=self.expense)

    def costs(self, rows: Points, sites: Points) -> np.ndarray:
        found = self.checked(rows, sites)
        return found * found if self.squared else found

    def checked(self, rows: Points, sites: Points) -> np.ndarray:
        answers = self.answers(rows.values, sites.values)
        try:
            found = np.asarray(answers, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError("the distance function must return numbers", str(error)) from None
        if found.shape != (rows.size, sites.size):
            raise InputError(
                f"the distance function gave shape {found.shape} for {rows.size} by {sites.size} "
                "items",
                "return one number for each pair",
            )
        if (found < 0).any():
            found = np.where(are_noise(-found, self._yardstick(), NEGATIVE_SHARE), 0.0, found)
        most = self.most_distance
        if (bad := ~((found >= 0) & (found < most))).any():
            i, j = np.unravel_index(bad.argmax(), bad.shape)
            shown = "NaN" if np.isnan(found[i, j]) else f"{found[i, j]:g}"
            too_large = most <= found[i, j] < np.inf
            remedy = "its costs overflow, so scale it down" if too_large else _VALID
            pair = f"row {rows.positions[i]} and row {sites.positions[j]}"
            raise InputError(f"the distance between {pair} is {shown}", remedy)
        return found


class SciPyMetric(_InPython, NumericMetric):
    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.expense = 200 + 40 * self.width  # a call for each tile, and scalar arithmetic
        try:
            self.answers(np.eye(1, self.width), np.eye(1, self.width))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"SciPy refuses metric={self.name!r} with the parameters {list(self.params)} on "
                f"{self.width} columns ({str(error).splitlines()[0]})",
                "see its cdist",
            ) from None

    @classmethod
    def check(cls, choice: Choice) -> None:
        from scipy.spatial.distance import cdist

        name = choice.metric
        if name.removeprefix("test_") in _BATCH_SCALED and not {"V", "VI"} & set(choice.params):
            raise InputError(
                f"metric={name!r} would take its scale from each batch of rows",
                f"use metric='euclidean'{' with standardize=True' * (not choice.standardize)}, or "
                "on whitened data",
            )
        try:
            if name.removeprefix("test_") not in _BATCH_SCALED:
                cdist(np.ones((1, 2)), np.ones((1, 2)), name)
        except ValueError:
            raise InputError(
                f"unknown metric {name!r}",
                f"use {', '.join(METRICS)}, or a name that SciPy's cdist knows",
            ) from None

    def display(self) -> Display:
        used = np.flatnonzero(self.params.get("w") or np.ones(self.width)).tolist()
        power = 2 if self.name in _UNSCALED and "w" not in self.params else None
        return ColumnDisplay(self, compared_columns=used, unit_power=power)

    def answers(self, rows: np.ndarray, sites: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        return cdist(rows, sites, self.name, **self.params)


class _UsersOwn(_InPython):
    expense, counted = _ONE_CALL_EXPENSE, True

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.function = choice.metric
        inner = getattr(self.function, "function", self.function)
        self.name = getattr(inner, "__qualname__", type(inner).__qualname__)
        count = source.n_rows + (len(fitted.centers) if fitted and fitted.are_sites else 0)
        self.remembered = count * (not self._predicts and count <= _REMEMBERED_ROWS)
        self.remembers = self.remembered > 0
        self.held_bytes, self.known = 8 * self.remembered**2, Known(self.remembered)

    def checked(self, rows: Points, sites: Points) -> np.ndarray:
        if not self.remembered:
            return super().checked(rows, sites)
        return self.known.between(rows, sites, super().checked)

    def learn(self, columns: Columns) -> Self:
        return super().learn(columns)._with(known=Known(self.remembered))

    def fingerprint(self, raw: Any, positions: np.ndarray, omit: bool) -> np.ndarray:
        points = self.prepare(raw, positions, omit)
        few = points.take(np.arange(0, points.size, points.size // _FINGERPRINT_ROWS + 1))
        return matrix(self.between(few, few))


class FunctionMetric(_UsersOwn, NumericMetric):
    row_kind = RowKind.OBJECTS

    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> Metric:
        return (ObjectMetric if source.dtype == object else cls)(choice, source, fitted)

    def answers(self, rows: np.ndarray, sites: np.ndarray) -> Any:
        if isinstance(self.function, Pairwise):
            return self.function(rows, sites, **self.params)
        # Copies, since a function may work in place.
        return [[self.function(a.copy(), b.copy(), **self.params) for b in sites] for a in rows]


class ObjectMetric(_UsersOwn):
    """A point is an index into the objects, since a checkpoint could not store them safely."""

    row_kind, holds_rows, width = RowKind.OBJECTS, True, 1

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        if choice.standardize:
            raise InputError("standardize=True needs rows of numbers", "leave it out for objects")
        self.n_rows, self.items = source.n_rows, read_dense(source)
        if fitted:
            self.items = np.concatenate([self.items, fitted.centers])
        first = self.n_rows * self._predicts
        self._few = np.arange(first, min(first + _YARDSTICK_ROWS, len(self.items)), 1.0)[:, None]

    def prepare(self, raw: np.ndarray, positions: np.ndarray, omit: bool = False) -> Points:
        return Points(positions, raw)

    def answers(self, rows: np.ndarray, sites: np.ndarray) -> Any:
        left = self.items[rows[:, 0].astype(np.int64)].tolist()
        right = self.items[sites[:, 0].astype(np.int64)].tolist()
        if isinstance(self.function, Pairwise):
            return self.function(left, right, **self.params)
        return [[self.function(a, b, **self.params) for b in right] for a in left]

    def identity(self) -> tuple[str, np.ndarray | None]:
        try:
            return self.name, np.frombuffer(pickle.dumps(self.items.tolist(), protocol=5), np.uint8)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise InputError(
                f"a checkpoint knows items by their pickles, and these have none ({error})",
                "pass items that can be pickled, or leave checkpoint out",
            ) from None

    def centers(self, raw: Any, positions: np.ndarray) -> np.ndarray:
        return self.items[raw[:, 0].astype(np.int64)]

    def medoids(self, centers: Any, positions: np.ndarray) -> Points:
        return Points(positions, self.n_rows + np.arange(len(positions), dtype=np.float64)[:, None])

    def display(self) -> Display:
        return _ObjectDisplay(self, RowForm.DISTANCES)


class _ObjectDisplay(Display):
    def cells(self, raw: Any) -> dict[str, list[Any]]:
        return {"item": [str(item)[:MOST_SHOWN_LETTERS] for item in self.metric.centers(raw, None)]}


_WORDS = ctypes.POINTER(ctypes.c_int64)
_REALS = ctypes.POINTER(ctypes.c_double)
_INT = ctypes.c_int64


class _Ahead(threading.local):
    """The costs of the next tiles of one loop."""

    def __init__(self) -> None:
        self.rows = self.sites = np.empty(0, np.int64)
        self.costs = np.empty((0, 0))


@ctypes.CFUNCTYPE(_INT, _WORDS, _WORDS, _INT, _WORDS, _INT, _REALS)
def _fill_tile(state: Any, row_ids: Any, n_rows: int, ids: Any, n_sites: int, tile: Any) -> int:
    try:
        if not n_sites:
            return 0
        metric, rows, sites, ahead = ctypes.cast(state[0], ctypes.py_object).value
        wanted = np.frombuffer(ctypes.string_at(ids, 8 * n_sites), np.int64)
        if ahead.rows[:n_rows].tolist() != row_ids[:n_rows] or not np.array_equal(
            ahead.sites, wanted
        ):
            count = min(int(tile[0]), max(1, _BATCH_PAIRS // n_sites // LANES) * LANES)
            ahead.rows = np.frombuffer(ctypes.string_at(row_ids, 8 * count), np.int64)
            ahead.sites = wanted
            ahead.costs = metric.costs(rows.take(ahead.rows), sites.take(wanted))
        out = np.ctypeslib.as_array(tile, (n_sites, LANES))
        out[:, :n_rows], out[:, n_rows:] = ahead.costs[:n_rows].T, 0
        ahead.rows, ahead.costs = ahead.rows[n_rows:], ahead.costs[n_rows:]
    except BaseException as error:  # no exception can cross compiled code
        failure.error = error
        return 1
    return 0


_CALLBACK = ctypes.cast(_fill_tile, ctypes.c_void_p).value or 0
