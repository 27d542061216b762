"""Rows that arrive in runs, such as those of a parsed table, kept in scratch."""

import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dkmed.batches import Batch, Ragged
from dkmed.sources.arrays.flat import FlatSource, Stretch
from dkmed.sources.base import Reader, Source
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
        rows = FlatSource([Stretch(self.finish(), 0, self.n_rows)], (self.n_columns,), self.dtype)
        rows.may_be_sent = True
        return rows


class _SpooledRagged(Source):
    """Rows in two scratch files: where each starts, and the entries of all."""

    may_be_sent = True

    def __init__(self, batches: Iterable[Ragged], like: np.ndarray, scratch: str | None):
        with (
            RowSpool(scratch, 1, np.dtype(np.int64)) as bounds,
            RowSpool(scratch, like.shape[1], like.dtype) as entries,
        ):
            bounds.add(np.zeros(1, np.int64))
            for batch in batches:
                bounds.add(batch.starts[1:] + entries.n_rows)
                entries.add(batch.entries)
            self.bounds, self.entries = bounds.source(), entries.source()
        super().__init__((bounds.n_rows - 1,), like.dtype)

    def reader(self, lo: int, hi: int) -> Reader:
        self.bounds.reader(lo, hi + 1)  # which checks that this process sees the files
        return self

    def read(self, lo: int, hi: int) -> Ragged:
        starts = self.bounds.take(lo, hi + 1)[:, 0]
        return Ragged(starts - starts[0], self.entries.take(int(starts[0]), int(starts[-1])))


def spooled_like(empty: Batch, batches: Iterable[Any], scratch: str | None) -> Source:
    """`empty` has no rows, and the form of all the batches."""
    if isinstance(empty, Ragged):
        return _SpooledRagged(batches, empty.entries, scratch)
    with RowSpool(scratch, empty.shape[1], empty.dtype) as spool:
        for rows in batches:
            spool.add(rows)
        return spool.source()


def spooled(runs: Iterable[np.ndarray], n_columns: int, scratch: str | None) -> Source:
    return spooled_like(np.empty((0, n_columns)), runs, scratch)
