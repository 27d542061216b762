"""The parts of a table's files, each of which any process can read by itself."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import pyarrow as pa

from dkmed.sources.tables.table import BadCell, Job, Piece, take_rows


class Part(ABC):
    """Some rows of one file. It is small, and it can be pickled."""

    n_rows: int
    is_parsed = False  # it is text

    @abstractmethod
    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]: ...

    @abstractmethod
    def cells(self, positions: Sequence[int], lo: int, hi: int) -> Iterator[pa.Table]:
        """Of its rows [lo, hi)."""

    @abstractmethod
    def place(self, row: int) -> str: ...

    @abstractmethod
    def reading_bytes(self, n_columns: int) -> int:
        """What reading so many columns holds, beside the rows."""

    def take(self, positions: Sequence[int], rows: Sequence[int]) -> list[pa.Table]:
        found, start = [], rows[0]
        for cells in self.cells(positions, start, rows[-1] + 1):
            if here := [row - start for row in rows if 0 <= row - start < len(cells)]:
                found.append(take_rows(cells, here))
            start += len(cells)
        return found


class Stretch:
    """Some parts of a table, which has rows before them."""

    def __init__(self, parts: Sequence[Part], first_row: int = 0):
        self.parts = list(parts)
        self.starts = list(accumulate((part.n_rows for part in parts), initial=first_row))

    def around(self, lo: int, hi: int) -> "Stretch":
        first, last = bisect_right(self.starts, lo) - 1, bisect_left(self.starts, hi)
        return Stretch(self.parts[first:last], self.starts[first])

    def converted(self, positions: Sequence[int], convert: Job, lo: int, hi: int) -> Iterator[Any]:
        """`convert` of the cells of rows [lo, hi), a piece at a time."""
        own = self.around(lo, hi)
        for part, start in zip(own.parts, own.starts, strict=False):
            row = max(lo - start, 0)
            for cells in part.cells(positions, row, min(hi - start, part.n_rows)):
                try:
                    yield convert(cells)
                except BadCell as bad:
                    raise bad.at(part.place(row + bad.stray.index)) from None
                row += len(cells)
