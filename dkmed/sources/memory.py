"""Arrays that the user holds in memory, dense or sparse."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from dask.task_spec import DataNode

from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source
from dkmed.sources.shapes import check_real, holding_nan, matrix_shape, nan_filled


class MemorySource(Source):
    """Rows in a NumPy array. A part that is sent to a task starts at `first_row` of the whole."""

    in_memory = True

    def __init__(self, rows: Any, first_row: int = 0):
        self.rows = rows
        self.first_row = first_row
        self.n_rows, self.n_columns = rows.shape
        self.dtype = rows.dtype

    def reader(self, lo: int, hi: int) -> Reader:
        return self

    def read(self, lo: int, hi: int) -> np.ndarray:
        return self._slice(lo, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, type(self)(self._slice(lo, hi), lo))}

    def _slice(self, lo: int, hi: int) -> Any:
        return self.rows[lo - self.first_row : hi - self.first_row]


class MaskedSource(MemorySource):
    def __init__(self, rows: np.ndarray, first_row: int = 0):
        super().__init__(rows, first_row)
        self.dtype = holding_nan(rows.dtype)

    def read(self, lo: int, hi: int) -> np.ndarray:
        return nan_filled(self._slice(lo, hi)).astype(self.dtype, copy=False)


class SparseSource(MemorySource):
    """A CSR matrix, made dense one read at a time."""

    is_sparse = True

    def read(self, lo: int, hi: int) -> np.ndarray:
        return self._slice(lo, hi).toarray()

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, Excerpt(self, lo, hi))}


class Excerpt:
    """Rows of a source that only this process has. They are copied only if they must travel."""

    def __init__(self, source: Source, lo: int, hi: int):
        self.source, self.lo, self.hi = source, lo, hi

    def reader(self, lo: int, hi: int) -> Reader:
        return self.source.reader(lo, hi)

    def __reduce__(self) -> tuple[Any, ...]:
        lo, hi = self.lo, self.hi
        if isinstance(self.source, SparseSource):
            return SparseSource, (self.source.rows[lo:hi], lo)
        return MemorySource, (self.reader(lo, hi).read(lo, hi), lo)


def open_array(array: np.ndarray, allow_flat: bool) -> Source:
    shape = matrix_shape(array.shape, allow_flat)
    if array.dtype == object:
        array = _as_numbers(array)
    check_real(array.dtype)
    if np.ma.is_masked(array):
        return MaskedSource(array.reshape(shape))
    return MemorySource(np.asarray(array).reshape(shape))


def open_sparse(matrix: Any) -> Source:
    matrix_shape(matrix.shape)
    check_real(matrix.dtype)
    return SparseSource(matrix.tocsr())


def as_array(data: Any, keep_objects: bool) -> np.ndarray:
    """Any array-like as an array. NumPy alone would turn numbers beside texts into texts."""
    if isinstance(data, np.ndarray):
        return data
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(
            "The rows differ in length: give every row the same number of values."
        ) from None
    if keep_objects and array.dtype.kind in "US":
        return np.asarray(data, dtype=object)
    return array


def _as_numbers(array: np.ndarray) -> np.ndarray:
    try:
        return array.astype(np.float64)
    except ValueError as error:
        raise InputError(
            f"The array holds text ({error}): pass numbers, or use the gower metric, which takes "
            "text."
        ) from None
