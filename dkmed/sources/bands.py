"""Stored arrays whose rows arrive in bands, which need not match the runs that are asked for."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import DataNode

from dkmed.sources.base import Reader, Source
from dkmed.sources.memory import Excerpt
from dkmed.sources.packing import Packing
from dkmed.sources.shapes import check_real, flattened, matrix_shape

# Fetched from a remote store in one round trip: about two blocks of a fit.
AHEAD_BYTES = 16 << 20


class Band(NamedTuple):
    lo: int
    hi: int
    parts: list[np.ndarray]  # side by side; each starts at row `lo`, and may be padded


class BandSource(Source):
    # The most rows that may have been fetched beyond the last band.
    ahead_rows = 0
    # False if only this process can read it.
    is_shared = True
    # How a row of `row_shape` is flattened, as NumPy names it.
    row_order = "C"

    def __init__(
        self, shape: tuple[int, ...], stored: np.dtype, packing: Packing | None, flat: bool
    ):
        self.n_rows, self.n_columns = matrix_shape(flattened(shape), flat)
        self.row_shape = tuple(shape[1:]) or (1,)
        check_real(stored)
        self.stored, self.packing = stored, packing
        self.dtype = packing.dtype if packing else stored
        self.stored_row_bytes = self.n_columns * stored.itemsize

    @abstractmethod
    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        """Bands that cover rows [lo, hi), in order. It holds no band that it has given."""

    def part(self, lo: int, hi: int) -> "BandSource":
        """What a task needs to know in order to read these rows."""
        return self

    def reader(self, lo: int, hi: int) -> Reader:
        return _BandReader(self, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, self.part(lo, hi) if self.is_shared else Excerpt(self, lo, hi))}


class _BandReader:
    """Copies each value once, into a new array, and keeps the last band for the next read."""

    def __init__(self, source: BandSource, end: int):
        self.source, self.end = source, end
        self.band = Band(0, 0, [])
        self.coming: Iterator[Band] | None = None

    def read(self, lo: int, hi: int) -> np.ndarray:
        rows, at = np.empty((hi - lo, self.source.n_columns), self.source.dtype), lo
        while at < hi:
            self._move_to(at, hi)
            at += self._copy(at - self.band.lo, rows[at - lo : self.band.hi - lo])
        return rows

    def _move_to(self, row: int, hi: int) -> None:
        while not self.band.lo <= row < self.band.hi:
            gap = row - self.band.hi
            # Both are let go first: the band to save memory, the iterator in case it fails.
            coming, self.coming, self.band = self.coming, None, Band(0, 0, [])
            if coming is None or not 0 <= gap <= self.source.ahead_rows or row >= self.end:
                self.end = max(self.end, hi)
                coming = self.source.bands(row, self.end)
            self.band, self.coming = next(coming), coming

    def _copy(self, skip: int, rows: np.ndarray) -> int:
        packing, column = self.source.packing, 0
        for part in self.band.parts:
            target = rows[:, column : column + part.shape[1]]
            values = part[skip : skip + len(rows), : target.shape[1]]
            if packing:
                packing.unpack(values, target)
            else:
                target[...] = values
            column += part.shape[1]
        return len(rows)
