"""Uncompressed rows that lie in one stretch of a file, or of several files in turn."""

import copy
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dkmed.sources.arrays.bands import AHEAD_BYTES, Band, BandSource
from dkmed.sources.arrays.conventions import Packing
from dkmed.sources.base import Reader
from dkmed.storage import File, Span, fetch, with_retries

_BAND_BYTES = 2 << 20  # several make up what is fetched ahead, so that they arrive side by side
# Rows stored by column take a request for each column, which is small unless the band is tall.
_BY_COLUMN_BYTES = 64 << 20


class Stretch(NamedTuple):
    file: File
    offset: int
    n_rows: int
    by_column: bool = False


class _Piece(NamedTuple):
    lo: int
    hi: int
    spans: list[Span]  # one, or one for each column


class FlatSource(BandSource):
    """Each read takes its own bytes alone: pages of a lasting map would count as our memory."""

    def __init__(
        self,
        stretches: Sequence[Stretch],
        row_shape: tuple[int, ...],
        stored: np.dtype,
        packing: Packing | None = None,
    ):
        self.stretches = list(stretches)
        self.starts = list(accumulate((s.n_rows for s in stretches), initial=0))
        super().__init__((self.starts[-1], *row_shape), stored, packing)
        orders = {s.by_column for s in stretches}
        is_local = all(s.file.location.is_local for s in stretches)
        self.by_column, self.row_order = True in orders, "CF"[stretches[0].by_column]
        self.is_direct = is_local and len(orders) == 1 and packing is None
        ahead = _BY_COLUMN_BYTES if self.by_column else _BAND_BYTES if is_local else AHEAD_BYTES
        self.ahead_rows = max(1, ahead // self.stored_row_bytes)
        if not self.is_direct:
            # While a response arrives, its pieces are held twice.
            self.chunk_bytes = (
                min(self.ahead_rows, self.n_rows) * self.stored_row_bytes + 2 * _BAND_BYTES
            )

    def reader(self, lo: int, hi: int) -> Reader:
        for i in self._touched(lo, hi):
            self.stretches[i].file.check_seen()
        return self if self.is_direct else super().reader(lo, hi)

    def part(self, lo: int, hi: int) -> BandSource:
        part, touched = copy.copy(self), self._touched(lo, hi)
        part.stretches = self.stretches[touched.start : touched.stop]
        part.starts = self.starts[touched.start : touched.stop + 1]
        return part

    def read(self, lo: int, hi: int) -> np.ndarray:
        """Local files, read straight into place."""
        rows = np.empty((hi - lo, self.n_columns), self.dtype, "F" if self.by_column else "C")
        for first, last, spans in self._pieces(lo, hi, hi - lo):
            within = rows[first - lo : last - lo]
            runs = list(within.T) if self.by_column else [within.reshape(-1)]
            with spans[0].location.reading():
                with_retries(lambda: _read_into(runs, spans))  # noqa: B023
        return rows

    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        step = self.ahead_rows if self.by_column else max(1, _BAND_BYTES // self.stored_row_bytes)
        for start in range(lo, hi, self.ahead_rows):
            pieces = list(self._pieces(start, min(start + self.ahead_rows, hi), step))
            found = deque(fetch([span for piece in pieces for span in piece.spans]))
            for first, last, spans in pieces:
                shape = (last - first, -1)
                parts = (np.frombuffer(found.popleft(), self.stored).reshape(shape) for _ in spans)
                yield Band(first, last, list(parts))

    def _touched(self, lo: int, hi: int) -> range:
        if lo >= hi:
            return range(0)
        if lo < self.starts[0] or hi > self.starts[-1]:
            raise IndexError(f"rows {lo} to {hi} are not among those of this source")
        return range(bisect_right(self.starts, lo) - 1, bisect_right(self.starts, hi - 1))

    def _pieces(self, lo: int, hi: int, most_rows: int) -> Iterator[_Piece]:
        for i in self._touched(lo, hi):
            (file, offset, n_rows, by_column), start = self.stretches[i], self.starts[i]
            end = min(hi, start + n_rows)
            stride = self.stored.itemsize if by_column else self.stored_row_bytes
            bases = [offset + j * n_rows * stride for j in range(self.stored_row_bytes // stride)]
            for first in range(max(lo, start), end, most_rows):
                last = min(first + most_rows, end)
                a, b = (first - start) * stride, (last - start) * stride
                yield _Piece(first, last, [Span(file.location, at + a, at + b) for at in bases])


def _read_into(runs: list[np.ndarray], spans: list[Span]) -> None:
    with open(spans[0].location.path, "rb") as file:
        for run, span in zip(runs, spans, strict=True):
            file.seek(span.start)
            if file.readinto(run.view(np.uint8).data) != run.nbytes:
                raise OSError("the file ends early")
