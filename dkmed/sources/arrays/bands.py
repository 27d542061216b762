"""Stored arrays whose rows arrive in bands, which need not match the runs that are asked for."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkmed.sources.arrays.conventions import Packing
from dkmed.sources.base import Reader, Source
from dkmed.sources.shapes import check_stored

# Fetched from a remote store in one round trip: about two blocks of a fit.
AHEAD_BYTES = 16 << 20


class Band(NamedTuple):
    lo: int
    hi: int
    parts: list[np.ndarray]  # side by side; each starts at row `lo`, and may be padded


class BandSource(Source):
    # The most rows that may have been fetched beyond the last band.
    ahead_rows = 0

    def __init__(self, shape: tuple[int, ...], stored: np.dtype, packing: Packing | None):
        check_stored(stored)
        super().__init__(shape, packing.dtype if packing else stored)
        self.row_shape, self.stored, self.packing = self.shape[1:] or (1,), stored, packing
        self.stored_row_bytes = self.n_columns * stored.itemsize

    @abstractmethod
    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        """Bands that cover rows [lo, hi), in order. It holds no band that it has given."""

    def reader(self, lo: int, hi: int) -> Reader:
        return _BandReader(self, hi)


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
