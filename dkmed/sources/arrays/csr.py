"""A stored CSR matrix, such as AnnData's: the flat arrays data, indices and indptr."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from dkmed.errors import StorageError
from dkmed.sources.base import Reader, Source
from dkmed.sources.shapes import check_real, matrix_shape

PARTS = ("data", "indices", "indptr")
_TASK_ROWS = 1 << 20  # the most that a task reads, each with a pointer that its reader holds


class CsrSource(Source):
    is_sparse = True

    def __init__(self, label: str, shape: tuple[int, ...], parts: Iterable[Source]):
        matrix_shape(shape, is_sparse=True)  # before the parts are unpacked
        self.label, self.parts = label, list(parts)
        data, _, indptr = self.parts
        for part in self.parts:
            check_real(part.dtype)
        super().__init__(shape, data.dtype.newbyteorder("="))
        if indptr.n_rows != self.n_rows + 1:
            raise self.damaged()
        self.is_shared = all(part.is_shared for part in self.parts)
        self.chunk_rows = max(1, data.chunk_rows // max(1, data.n_rows // max(self.n_rows, 1)))
        pointers = min(self.n_rows, _TASK_ROWS) * indptr.dtype.itemsize
        self.chunk_bytes = pointers + sum(part.chunk_bytes for part in self.parts)

    @cached_property
    def row_bytes(self) -> int:
        """The probes may miss the fullest rows, and rows are kept only if all of them fit."""
        stored = self.parts[0].n_rows * (4 + self.dtype.itemsize)
        return max(super().row_bytes, 8 + -(-stored // max(self.n_rows, 1)))

    def chunk_around(self, row: int) -> tuple[int, int]:
        # Chunks of values end inside rows, so a cut costs the same wherever it falls.
        return row, row + 1

    def reader(self, lo: int, hi: int) -> Reader:
        return _CsrReader(self, lo, hi)

    def damaged(self) -> StorageError:
        cause = f"The indices of the sparse matrix in {self.label} do not fit its shape"
        return StorageError(cause, "write it again")


class _CsrReader:
    def __init__(self, source: CsrSource, lo: int, hi: int):
        self.source, self.lo, self.hi = source, lo, hi
        self.indptr = source.parts[2].reader(lo, hi + 1)
        self.starts: np.ndarray | None = None

    def read(self, lo: int, hi: int) -> Any:
        from scipy.sparse import csr_array

        if self.starts is None or lo < self.lo or hi > self.hi:
            self.lo, self.hi = min(lo, self.lo), max(hi, self.hi)
            self.starts = self._open_values()
        starts = self.starts[lo - self.lo : hi - self.lo + 1]
        first, last = int(starts[0]), int(starts[-1])
        values, columns = (reader.read(first, last)[:, 0] for reader in self.readers)
        try:
            values = values.astype(self.source.dtype, copy=False)
            matrix = csr_array((values, columns, starts - first), (hi - lo, self.source.n_columns))
            matrix.check_format()  # toarray and the kernels trust the indices
        except ValueError:
            raise self.source.damaged() from None
        return matrix

    def _open_values(self) -> np.ndarray:
        """The pointers come first, as they tell how far the values may be fetched ahead."""
        starts = self.indptr.read(self.lo, self.hi + 1)[:, 0]
        parts, first, last = self.source.parts[:2], int(starts[0]), int(starts[-1])
        if first < 0 or last > min(p.n_rows for p in parts) or (starts[1:] < starts[:-1]).any():
            raise self.source.damaged()
        self.readers = [part.reader(first, last) for part in parts]
        return starts
