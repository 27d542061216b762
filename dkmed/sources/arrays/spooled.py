"""Rows that arrive in runs, such as those of a parsed table, kept in scratch."""

import os
from collections.abc import Callable, Iterable

import numpy as np

from dkmed.sources.arrays.flat import FlatSource, Stretch
from dkmed.sources.scratch import Spool
from dkmed.sources.view import STEP_BYTES


class RowSpool(Spool):
    def __init__(self, parent: str | None, n_columns: int, dtype: np.dtype):
        super().__init__(parent)
        self.n_rows, self.n_columns, self.dtype = 0, n_columns, np.dtype(dtype)

    def add(self, rows: np.ndarray) -> None:
        self.append(np.ascontiguousarray(rows).data)
        self.n_rows += len(rows)

    def change(self, in_place: Callable[[np.ndarray], None]) -> None:
        row_bytes = self.n_columns * self.dtype.itemsize
        with self.writing(), open(self.path, "r+b") as file:
            while content := bytearray(file.read(max(1, STEP_BYTES // row_bytes) * row_bytes)):
                in_place(np.frombuffer(content, self.dtype).reshape(-1, self.n_columns))
                file.seek(-len(content), os.SEEK_CUR)
                file.write(content)

    def source(self) -> FlatSource:
        return FlatSource([Stretch(self.finish(), 0, self.n_rows)], (self.n_columns,), self.dtype)


def spooled(runs: Iterable[np.ndarray], n_columns: int, scratch: str | None) -> FlatSource:
    with RowSpool(scratch, n_columns, np.dtype(np.float64)) as spool:
        for rows in runs:
            spool.add(rows)
        return spool.source()
