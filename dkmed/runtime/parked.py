"""Rows that wait on a worker's own disk, so that their text is parsed only once in a fit."""

from typing import Any

import numpy as np

from dkmed import batches
from dkmed.batches import Batch
from dkmed.sources.base import Held, Reader
from dkmed.sources.scratch import Spool


class Parked:
    """The file goes with this object. Sent to another worker, it moves to that one's disk."""

    def __init__(self, rows: Batch, lo: int, scratch: str | None) -> None:
        self.lo, self.scratch, self.spool = lo, scratch, Spool(scratch)
        self.n_bytes = rows.nbytes
        with self.spool.writing(), open(self.spool.path, "wb") as file:
            for array in batches.to_arrays(rows):
                np.save(file, array, allow_pickle=False)

    def reader(self, lo: int, hi: int) -> Reader:
        return Held(self._rows(), self.lo)

    def __sizeof__(self) -> int:  # by which Dask keeps tasks near it, and paces transfers
        return self.n_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Parked, (self._rows(), self.lo, self.scratch)

    def _rows(self) -> Batch:
        with open(self.spool.path, "rb") as file:
            return batches.from_arrays(np.load(file) for _ in range(3))
