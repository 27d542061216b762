"""Where a table's numbers are kept once parsed: in memory, or in a scratch .npy file."""

import io
import os
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import MissingPathError
from dkmed.sources.base import Reader, Source
from dkmed.sources.memory import MemorySource
from dkmed.sources.npy import NpySource
from dkmed.sources.scratch import REMEDY, Scratch
from dkmed.storage import Location, peek

_STEP_BYTES = 8 << 20


class MemoryMatrix:
    def __init__(self, n_rows: int, n_columns: int, dtype: np.dtype):
        self.rows, self.filled = np.empty((n_rows, n_columns), dtype), 0

    def append(self, rows: np.ndarray) -> None:
        self.rows[self.filled : self.filled + len(rows)] = rows
        self.filled += len(rows)

    def finish(self, ranks: dict[int, np.ndarray]) -> Source:
        _renumber(self.rows, ranks)
        return MemorySource(self.rows)

    def discard(self) -> None:
        """The memory goes with the object."""


class ScratchMatrix(Scratch):
    def __init__(self, parent: str | None, n_columns: int, dtype: np.dtype):
        super().__init__(parent)
        self.n_rows, self.n_columns, self.dtype = 0, n_columns, dtype
        self.path = os.path.join(self.folder, "rows.npy")
        with self.writing(), open(self.path, "wb") as file:
            file.write(self._header())

    def append(self, rows: np.ndarray) -> None:
        with self.writing(), open(self.path, "ab") as file:
            file.write(rows.data)
        self.n_rows += len(rows)

    def finish(self, ranks: dict[int, np.ndarray]) -> Source:
        row_bytes = self.n_columns * self.dtype.itemsize
        step = max(1, _STEP_BYTES // row_bytes) * row_bytes
        with self.writing(), open(self.path, "r+b") as file:
            file.write(self._header())  # NumPy pads a header so that the row count can grow
            while ranks and (data := bytearray(file.read(step))):
                _renumber(np.frombuffer(data, self.dtype).reshape(-1, self.n_columns), ranks)
                file.seek(-len(data), os.SEEK_CUR)
                file.write(data)
        return _ScratchSource(self)

    def _header(self) -> bytes:
        header, shape = io.BytesIO(), (self.n_rows, self.n_columns)
        fields = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(header, fields)
        return header.getvalue()


class _ScratchSource(NpySource):
    def __init__(self, matrix: ScratchMatrix):
        self.location = Location(matrix.path)
        (file,) = peek([self.location])
        if file is None:
            raise self.location.missing()
        super().__init__([file], allow_flat=False)
        self.matrix = matrix  # a graph that holds this source keeps the file alive

    def part(self, lo: int, hi: int) -> "_ScratchSource":
        return self  # a copy would not keep the file alive

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "matrix": None}

    def reader(self, lo: int, hi: int) -> Reader:
        try:
            return super().reader(lo, hi)
        except MissingPathError:
            raise MissingPathError(
                f"A worker cannot see the scratch copy of the table, {self.location}: {REMEDY} "
                "that all workers share."
            ) from None

    def close(self) -> None:
        if self.matrix is not None:
            self.matrix.discard()


def in_scratch(rows: np.ndarray, parent: str | None) -> Source:
    matrix = ScratchMatrix(parent, rows.shape[1], rows.dtype)
    matrix.append(rows)
    return matrix.finish({})


def _renumber(rows: np.ndarray, ranks: dict[int, np.ndarray]) -> None:
    for j, rank in ranks.items():
        present = ~np.isnan(rows[:, j])
        rows[present, j] = rank[rows[present, j].astype(np.intp)]
