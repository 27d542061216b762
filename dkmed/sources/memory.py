"""Arrays that the user holds in memory, dense or sparse."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from dask.task_spec import DataNode

from dkmed.errors import InputError
from dkmed.sources.base import Reader, Source
from dkmed.sources.entries import sparse_shape
from dkmed.sources.shapes import check_real, holding_nan, matrix_shape, nan_filled


class MemorySource(Source):
    """Rows in a NumPy array. A part that is sent to a task starts at `first_row` of the whole."""

    in_memory = True

    def __init__(self, rows: Any, first_row: int = 0):
        self.rows = rows
        self.first_row = first_row
        self.n_rows, self.n_columns = rows.shape
        self.dtype = rows.dtype

    @property
    def ready_array(self) -> np.ndarray | None:
        return self.rows if type(self.rows) is np.ndarray else None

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
    """A CSR matrix."""

    is_sparse = True

    def read(self, lo: int, hi: int) -> np.ndarray:
        return self._slice(lo, hi).toarray()

    def read_sparse(self, lo: int, hi: int) -> Any:
        return self._slice(lo, hi)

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
        reader: Any = self.reader(lo, hi)
        if self.source.is_sparse:
            return SparseSource, (reader.read_sparse(lo, hi), lo)
        return MemorySource, (reader.read(lo, hi), lo)


def open_array(array: np.ndarray, allow_flat: bool) -> Source:
    shape = matrix_shape(array.shape, allow_flat)
    if array.dtype == object:
        array = _as_numbers(array)
    check_real(array.dtype)
    if np.ma.is_masked(array):
        return MaskedSource(array.reshape(shape))
    return MemorySource(np.asarray(array).reshape(shape))


def open_sparse(matrix: Any) -> Source:
    sparse_shape(matrix.shape)
    check_real(matrix.dtype)
    rows = as_csr(matrix)
    if rows.nnz and not 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]:
        raise InputError("The indices of the sparse matrix do not fit its shape: build it again.")
    return SparseSource(rows)


def as_csr(matrix: Any) -> Any:
    """Repeated cells stay in their stored order: SciPy would add them up in some other one."""
    from scipy.sparse import csr_array

    if getattr(matrix, "format", None) != "coo":
        return csr_array(matrix)
    order = np.argsort(matrix.row, kind="stable")
    starts = np.searchsorted(matrix.row[order], np.arange(matrix.shape[0] + 1))
    return csr_array((matrix.data[order], matrix.col[order], starts), matrix.shape)


def like_centers(data: Any, centers: Any) -> Any:
    """Where a model is too wide for dense centres, dense rows in memory are made sparse too."""
    if hasattr(centers, "tocsr") and isinstance(data, np.ndarray | list):
        rows = as_array(data, keep_objects=False)
        if rows.ndim == 2 and rows.dtype.kind in "biuf":
            return as_csr(nan_filled(rows).astype(holding_nan(rows.dtype), copy=False))
    return data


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
