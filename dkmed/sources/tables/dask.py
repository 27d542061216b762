"""A Dask DataFrame, whose partitions are its pieces."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from dkmed.sources.arrays.dask import Bands, CollectionSource
from dkmed.sources.base import Names, Source
from dkmed.sources.tables.arrow_types import common_length, typed_column
from dkmed.sources.tables.frames import frame_to_arrow, has_names, holds_texts, index_cells
from dkmed.sources.tables.table import BadCell, Job, Piece, Table, check_table_width, rows_by_piece

# Each partition may answer with its distinct texts, so only so many answers are held at once.
_PARTITIONS_A_ROUND = 256


class PartitionedTable(Table):
    stays, is_at_hand = True, False

    def __init__(self, frame: Any):
        check_table_width(len(frame.columns), self.label)
        self.named, index, frame = has_names(frame), frame._meta.index, frame.optimize()
        self.bands = Bands(frame, [[key] for key in frame.__dask_keys__()])
        empty = frame_to_arrow(frame._meta).columns
        super().__init__(
            [self._column(j, str(name), empty[j].type) for j, name in enumerate(frame.columns)]
        )
        # An index of numbers with no name starts afresh in each partition, as often as not.
        if (are_texts := holds_texts(index) or index.dtype == object) or index.name is not None:
            pieces = partial(self._each, _index)
            self.names = Names(pieces, are_texts=are_texts, title=str(index.name or "name"))

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        job = partial(_cells, list(positions), None)
        return (partial(self._compute, number, job) for number in range(len(self.bands.keys)))

    def take(self, rows: Sequence[int], positions: Sequence[int]) -> Iterator[pa.Table]:
        found = rows_by_piece(iter(range(len(self.lengths))), self.lengths, rows)
        jobs = [(range(i, i + 1), partial(_cells, list(positions), within)) for i, within in found]
        return iter(self.bands.compute(jobs))

    def through(self, positions: Sequence[int], job: Job) -> Iterator[Any]:
        work, count, self.lengths = partial(_answer, list(positions), job), len(self.bands.keys), []
        for first in range(0, count, _PARTITIONS_A_ROUND):
            numbers = range(first, min(first + _PARTITIONS_A_ROUND, count))
            for found in self.bands.compute([(range(i, i + 1), work) for i in numbers]):
                if isinstance(found, BadCell):
                    raise found
                self.lengths.append(found[0])
                yield found[1]

    def source(self, positions: Sequence[int], convert: Job, empty: Any, row_bytes: int) -> Source:
        to_rows = partial(_rows, list(positions), convert)
        return CollectionSource(self.bands, self.lengths, to_rows, empty, row_bytes)

    def _column(self, position: int, name: str, declared: pa.DataType) -> Any:
        """Only the values tell what a column of objects holds, or how long its lists are."""
        if declared != pa.null() and not pa.types.is_nested(declared):
            return typed_column(position, pa.field(name, declared), 0)
        cells = next((c for c in self.column(position) if c.null_count < len(c)), None)
        cells = pa.chunked_array([], pa.string()) if cells is None else cells
        return typed_column(position, pa.field(name, cells.type), common_length(cells))

    def _each(self, job: Callable[..., Any]) -> Iterator[Any]:
        return (self._compute(number, job) for number in range(len(self.bands.keys)))

    def _compute(self, number: int, job: Callable[..., Any]) -> Any:
        return self.bands.compute([(range(number, number + 1), job)])[0]


def _index(bands: list[list[Any]]) -> pa.Array:
    return index_cells(bands[0][0].index)


def _cells(positions: list[int], rows: list[int] | None, bands: list[list[Any]]) -> pa.Table:
    return frame_to_arrow(bands[0][0].iloc[slice(None) if rows is None else rows, positions])


def _answer(positions: list[int], job: Job, bands: list[list[Any]]) -> Any:
    try:
        return len(cells := _cells(positions, None, bands)), job(cells)
    except BadCell as bad:
        return bad


def _rows(positions: list[int], convert: Job, parts: list[Any], lo: int, hi: int) -> Any:
    return convert(frame_to_arrow(parts[0].iloc[lo:hi, positions]))
