"""Rows that each task makes for itself, from the parts of a table's files."""

import copy
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from dkmed.batches import Ragged, join
from dkmed.sources.arrays.dask import TASK_BYTES
from dkmed.sources.arrays.spooled import spooled_like
from dkmed.sources.base import CELLS_A_PIECE, Reader, Source
from dkmed.sources.tables.parts import Part, Stretch
from dkmed.sources.tables.table import Job


class PartSource(Source):
    """`convert` turns cells into a batch. `empty` has no rows, and the form of all others."""

    may_be_sent = True

    def __init__(
        self, parts: Sequence[Part], positions: Sequence[int], convert: Job, empty: Any,
        row_bytes: int, scratch: str | None,
    ):  # fmt: skip
        self.stretch, self.positions, self.convert = Stretch(parts), positions, convert
        self.empty, self.scratch, n_rows = empty, scratch, self.stretch.starts[-1]
        self.copy: Source | None = None
        super().__init__((n_rows, *empty.shape[1:]), empty.dtype)
        self.row_bytes = row_bytes
        most = max(1, *(part.n_rows for part in parts))
        if most * row_bytes > TASK_BYTES:
            self.skipped_rows = most
        else:
            self.chunk_rows, self.is_parsed = most, parts[0].is_parsed
        piece = min(most * row_bytes, 8 * CELLS_A_PIECE)
        self.chunk_bytes = 3 * piece + max(part.reading_bytes(len(positions)) for part in parts)

    def reader(self, lo: int, hi: int) -> Reader:
        return _PartReader(self, hi)

    def part(self, lo: int, hi: int) -> Source:
        part = copy.copy(self)
        part.stretch = self.stretch.around(lo, hi)
        return part

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.copy.graph(key, lo, hi) if self.copy else super().graph(key, lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        at = bisect_right(self.stretch.starts, row)
        return self.stretch.starts[at - 1], self.stretch.starts[at]

    def hand_over(self, room: int, may_copy: bool) -> bool:
        """Rows that are too many to send may still reach the workers by a shared scratch folder."""
        if super().hand_over(room, may_copy):
            return True
        if self.copy or not (may_copy and self.is_shared):
            return False
        pieces = self.stretch.converted(self.positions, self.convert, 0, self.n_rows)
        self.copy = spooled_like(self.empty, pieces, self.scratch)
        return True


class _PartReader:
    """Goes on where it left off, unless a read lies behind it or in a later part."""

    def __init__(self, source: PartSource, end: int):
        self.source, self.end, self.lo, self.batch = source, end, 0, source.empty
        self.coming: Iterator[Any] | None = None

    def read(self, lo: int, hi: int) -> Any:
        empty, pieces = self.source.empty, self._pieces(lo, hi)
        if isinstance(empty, Ragged):
            return join([empty, *pieces])
        rows, at = np.empty((hi - lo, empty.shape[1]), empty.dtype), 0
        for piece in pieces:
            rows[at : (at := at + len(piece))] = piece
        return rows

    def _pieces(self, lo: int, hi: int) -> Iterator[Any]:
        source, coming, self.coming = self.source, self.coming, None  # in case it fails
        if lo >= hi:
            return
        is_far = source.chunk_around(lo)[0] > self.lo + len(self.batch)
        if coming is None or lo < self.lo or hi > self.end or is_far:
            self.end, self.lo, self.batch = max(self.end, hi), lo, source.empty
            coming = source.stretch.converted(source.positions, source.convert, lo, self.end)
        while True:
            if lo < self.lo + len(self.batch):
                yield self.batch[max(lo - self.lo, 0) : hi - self.lo]
            if hi <= self.lo + len(self.batch):
                break
            self.lo, self.batch = self.lo + len(self.batch), next(coming)
        self.coming = coming
