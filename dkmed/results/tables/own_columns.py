"""The user's own columns, which stand before the labels in a table of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.sources.base import CELLS_A_PIECE, Source
from dkmed.sources.tables.parted import PartedTable
from dkmed.sources.tables.parts import Stretch
from dkmed.sources.tables.table import Job, as_they_are


class OwnColumns:
    """A table's, or else each row's position and any name."""

    def __init__(self, source: Source, as_written: bool, with_dates: bool = False):
        """Unless they are wanted `as_written`, a text file's numbers become numbers."""
        self.source = source
        self.table = source.table if source.table and source.table.columns else None
        self.typed: Job = as_they_are
        if self.table and not as_written:
            self.typed = self.table.typing(with_dates)
        self.ways = [] if self.table else source.row_names()[:1]
        columns = self.table.columns if self.table else []
        self.names = [c.name for c in columns] or ["row", *(way.title for way in self.ways)]

    def pieces(self) -> Iterator[pa.Table]:
        if self.table:
            yield from map(self.typed, self.table.cells())
        elif self.ways:
            start = 0
            for names in self.ways[0].pieces():
                yield pa.table(
                    [np.arange(start, start := start + len(names)), names], ["row", "name"]
                )
        else:
            yield from _Positions(0, self.source.n_rows)

    def for_tasks(self, runs: Sequence[tuple[int, int]]) -> Iterable[Any] | None:
        """For each run of rows, something small that gives its pieces in any process."""
        if isinstance(self.table, PartedTable) and self.table.stays:
            whole, count = Stretch(self.table.parts), len(self.table.columns)
            return (_InPlace(whole.around(*run), count, self.typed, *run) for run in runs)
        return None if self.table or self.ways else (_Positions(*run) for run in runs)

    def read_here(self, runs: Sequence[tuple[int, int]]) -> Iterator[list[pa.Table]]:
        """The pieces of each of the runs, which follow each other from the first row on."""
        pieces, held = self.pieces(), pa.table({})
        for lo, hi in runs:
            found = []
            while lo < hi:
                held = held if len(held) else next(pieces)
                found.append(_detached(held[: hi - lo]))
                held, lo = held[len(found[-1]) :], lo + len(found[-1])
            yield found


def _detached(cells: pa.Table) -> pa.Table:
    """A slice would take all of its table along when it is pickled."""
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, cells.schema) as writer:
        writer.write_table(cells)
    return pa.ipc.open_stream(stream.getvalue()).read_all()


class _Positions:
    def __init__(self, lo: int, hi: int):
        self.lo, self.hi = lo, hi

    def __iter__(self) -> Iterator[pa.Table]:
        for start in range(self.lo, self.hi, CELLS_A_PIECE):
            yield pa.table({"row": np.arange(start, min(start + CELLS_A_PIECE, self.hi))})


class _InPlace:
    def __init__(self, stretch: Stretch, n_columns: int, typed: Job, lo: int, hi: int):
        self.stretch, self.wanted = stretch, (range(n_columns), typed, lo, hi)

    def __iter__(self) -> Iterator[pa.Table]:
        return self.stretch.converted(*self.wanted)
