"""What the user holds in memory: a list, a NumPy array or a sparse matrix."""

from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.base import Container, Held, Reader, Source
from dkmed.sources.shapes import check_real, holding_nan, matrix_shape, nan_filled
from dkmed.sources.view import View


class Items(Container):
    """A list or a NumPy array. Only the kind of row can tell what its items are."""

    def __init__(self, given: Any):
        self.given = given

    def as_array(self) -> np.ndarray:
        if isinstance(self.given, np.ndarray):
            return self.given
        try:
            array = np.asarray(self.given)
        except ValueError:
            raise InputError(
                "The rows differ in length", "give every row the same number of values"
            ) from None
        if array.dtype.kind in "US":  # NumPy would turn numbers beside texts into texts
            return np.asarray(self.given, dtype=object)
        rows = self.given if isinstance(self.given, list | tuple) else ()
        return np.ma.stack(rows) if any(map(np.ma.is_masked, rows)) else array


class MemorySource(Source):
    """Rows in a NumPy array, a CSR matrix or a `Ragged` batch."""

    in_memory = True

    def __init__(self, rows: Any, shape: tuple[int, ...] | None = None, dtype: Any = None):
        self.rows, self.is_sparse = rows, hasattr(rows, "tocsr")
        self.is_shared = not self.is_sparse  # a slice of CSR is a copy, which a thread can spare
        super().__init__(shape or rows.shape, dtype or rows.dtype)

    @property
    def ready_array(self) -> np.ndarray | None:
        return self.rows if type(self.rows) is np.ndarray else None

    def reader(self, lo: int, hi: int) -> Reader:
        return Held(self.rows)

    def part(self, lo: int, hi: int) -> Held:
        return Held(self.take(lo, hi), lo)


def open_numpy(array: np.ndarray) -> Source:
    shape = matrix_shape(array.shape)
    if array.dtype == object:
        array = _as_numbers(array)
    check_real(array.dtype)
    if not np.ma.is_masked(array):
        return MemorySource(np.asarray(array).reshape(shape), array.shape)
    masked = MemorySource(array.reshape(shape), array.shape)
    return View(masked, _unmasked, dtype=holding_nan(array.dtype))


def _unmasked(rows: np.ndarray) -> np.ndarray:
    return nan_filled(rows).astype(holding_nan(rows.dtype), copy=False)


def _as_numbers(array: np.ndarray) -> np.ndarray:
    try:
        return array.astype(np.float64)
    except ValueError as error:
        raise InputError(
            f"The array holds text ({error})",
            "pass numbers, or use the gower metric, which takes text",
        ) from None


def open_sparse(matrix: Any) -> Source:
    matrix_shape(matrix.shape, is_sparse=True)
    rows = as_csr(matrix)
    if rows.nnz and not 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]:
        raise InputError("The indices of the sparse matrix do not fit its shape", "build it again")
    return MemorySource(rows)


def as_csr(matrix: Any) -> Any:
    """Repeated cells stay in their stored order: SciPy would add them up in some other one."""
    from scipy.sparse import csr_array

    if getattr(matrix, "format", None) != "coo":
        return csr_array(matrix)
    order = np.argsort(matrix.row, kind="stable")
    starts = np.searchsorted(matrix.row[order], np.arange(matrix.shape[0] + 1))
    return csr_array((matrix.data[order], matrix.col[order], starts), matrix.shape)
