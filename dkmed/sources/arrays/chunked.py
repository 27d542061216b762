"""Arrays stored as a grid of chunks, each fetched and decoded once on the way through."""

import itertools
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from dask.utils import format_bytes

from dkmed.errors import StorageError, UserError
from dkmed.sources.arrays.bands import AHEAD_BYTES, Band, BandSource
from dkmed.storage import REQUEST_BYTES, Location

Index = tuple[int, ...]  # of a chunk: down, then across each axis of a row

_AHEAD_CHUNKS = 1024  # bounds the bookkeeping for tiny chunks
_MANY_CHUNKS, _TINY_CHUNK_BYTES, _HUGE_BAND_BYTES = 10_000, 32 << 10, 256 << 20


class Chunks(Protocol):
    """One reader's access to the stored chunks."""

    def fetch(self, indices: list[Index]) -> list[Any]:
        """For each chunk what `decode` takes, or None if it was never written, or an error."""

    def decode(self, stored: Any) -> np.ndarray: ...


class ChunkedSource(BandSource):
    location: Location
    fill: Any

    @abstractmethod
    def open_chunks(self) -> Chunks: ...

    @abstractmethod
    def chunk_name(self, index: Index) -> str: ...

    def lay_out(self, chunk: tuple[int, ...], is_local: bool, spare_copies: int) -> None:
        """`spare_copies` of a chunk are held while it is decoded, besides its stored bytes."""
        self.chunk_shape = tuple(max(1, n) for n in (*chunk, 1)[: 1 + len(self.row_shape)])
        self.chunk_rows, *sides = self.chunk_shape
        self.down = -(-self.n_rows // self.chunk_rows)
        self.grid = tuple(-(-n // side) for n, side in zip(self.row_shape, sides, strict=True))
        self.across = math.prod(self.grid)
        self.known_rows = range(self.n_rows)  # a part knows where only some chunks are
        self.one_chunk = one = math.prod(self.chunk_shape) * self.stored.itemsize
        most = min(AHEAD_BYTES // one, _AHEAD_CHUNKS, self.down * self.across)
        self.ahead_chunks = 1 if is_local else max(1, most)
        self.ahead_rows = 0 if is_local else self.chunk_rows * -(-self.ahead_chunks // self.across)
        # Stored chunks are taken to be as large as decoded ones, as those of measured floats are.
        decoding = (1 + spare_copies) * one
        # While a response arrives, its pieces are held twice.
        arriving = 0 if is_local else min(max(REQUEST_BYTES, one), self.ahead_chunks * one)
        self.chunk_bytes = (self.across - 1 + self.ahead_chunks) * one + max(decoding, arriving)
        if len(self.grid) > 1:  # the band is put together from its chunks
            self.chunk_bytes += self.chunk_rows * self.stored_row_bytes

    def slow_layout(self) -> str | None:
        if self.across * self.one_chunk > _HUGE_BAND_BYTES:
            return f"must be decoded {format_bytes(self.across * self.one_chunk)} at a time"
        if self.down * self.across > _MANY_CHUNKS and self.one_chunk < _TINY_CHUNK_BYTES:
            return f"has {self.down * self.across:,} tiny chunks"
        return None

    def bands_of(self, lo: int, hi: int) -> range:
        return range(lo // self.chunk_rows, -(-hi // self.chunk_rows))

    def indices(self, lo: int, hi: int) -> Iterator[Index]:
        """Of the chunks that hold these rows, band by band."""
        return ((i, *place) for i in self.bands_of(lo, hi) for place in np.ndindex(self.grid))

    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        if lo not in self.known_rows or hi - 1 not in self.known_rows:
            raise IndexError(f"rows {lo} to {hi} are not among those of this source")
        chunks, found = self.open_chunks(), deque[Any]()
        unfetched = self.indices(lo, hi)

        def take(index: Index) -> np.ndarray:
            if not found:
                found.extend(chunks.fetch(list(itertools.islice(unfetched, self.ahead_chunks))))
            return self._decode(chunks, found.popleft(), index)

        for i in self.bands_of(lo, hi):
            first = i * self.chunk_rows
            parts = map(take, self.indices(first, first + 1))
            yield Band(first, first + self.chunk_rows, self._side_by_side(parts))

    def _side_by_side(self, parts: Iterator[np.ndarray]) -> list[np.ndarray]:
        if len(self.grid) == 1:
            return list(parts)
        band = np.empty((self.chunk_rows, *self.row_shape), self.stored)
        _, height, width = self.chunk_shape
        for (a, b), part in zip(np.ndindex(self.grid), parts, strict=True):
            target = band[:, a * height : (a + 1) * height, b * width : (b + 1) * width]
            target[...] = part[:, : target.shape[1], : target.shape[2]]
        return [band.reshape(self.chunk_rows, -1)]

    def _decode(self, chunks: Chunks, stored: Any, index: Index) -> np.ndarray:
        shape = self.chunk_shape
        if stored is None:
            return np.broadcast_to(np.array(self.fill, self.stored), shape)
        try:
            if isinstance(stored, Exception):
                raise stored
            return chunks.decode(stored).reshape(shape)
        except (UserError, MemoryError):
            raise
        except Exception as error:
            first = index[0] * self.chunk_rows
            last = min(first + self.chunk_rows, self.n_rows) - 1
            raise StorageError(
                f"Cannot read {self.chunk_name(index)} (rows {first} to {last}) of {self.location} "
                f"({self.location.describe(error)})",
                f"{self.remedy(error)}",
            ) from None

    def remedy(self, error: Exception) -> str:
        if isinstance(error, PermissionError):
            return "check that you have access to it"
        return "restore it if it is corrupt, or check the connection"
