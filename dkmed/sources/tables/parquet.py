"""A Parquet file, or many with the same columns. Each task reads the row groups that it needs."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dkmed.errors import InputError
from dkmed.sources.base import CELLS_A_PIECE
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import pages_of
from dkmed.sources.tables.parted import PartedTable
from dkmed.sources.tables.parts import Part
from dkmed.sources.tables.table import Kind, Piece, check_table_width
from dkmed.sources.tables.typed import (
    Partition,
    columns_of,
    conformed,
    partitions_of,
    with_partitions,
)
from dkmed.storage import WINDOW_BYTES, File, Pages, Stretches, load_ends

_SMALL_BYTES = 16 << 20  # of a table that is read through at once, for the sake of its checks
_PART_BYTES = 4 << 20  # smaller row groups are read together, or each would cost a round trip
_COLUMN_BYTES = 3 << 20  # that decoding holds: a page, as stored and unpacked, and a dictionary
_PIECE_ROWS, _PIECE_BYTES = 1 << 16, 8 << 20
_BUFFERS, _BUFFER_BYTES = 16 << 20, (16 << 10, 1 << 20)  # for all columns, and for each
_FILES_AT_ONCE, _KEPT_FOOTERS = 256, 8

_footers: dict[tuple[Any, ...], pq.FileMetaData] = {}
_footers_lock = threading.Lock()


class _Whole(Pages):
    """A small remote file is fetched once."""

    page_bytes, pages_ahead = 256 << 10, 64


def _footer(stretches: Stretches, pages: Pages | None = None) -> pq.FileMetaData:
    """The last few are kept, since a file of many row groups has a long one."""
    file = stretches.file
    key = file.location.path, file.size, file.version
    if pages or (found := _footers.get(key)) is None:
        with file.location.reading(), pages.open() if pages else stretches.open([(0, 1)]) as stream:
            found = pq.ParquetFile(stream).metadata
    with _footers_lock:
        _footers[key] = found
        if len(_footers) > _KEPT_FOOTERS:
            del _footers[next(iter(_footers))]
    return found


def _chunks(footer: pq.FileMetaData, groups: Sequence[int], names: Sequence[str]) -> list[Any]:
    """Of these columns. A list's or a structure's have longer paths."""
    wanted, paths = set(names), (footer.schema.column(j).path for j in range(footer.num_columns))
    leaves = [
        j
        for j, path in enumerate(paths)
        if path in wanted or any(path[:at] in wanted for at, c in enumerate(path) if c == ".")
    ]
    return [group.column(j) for group in map(footer.row_group, groups) for j in leaves]


def _span(chunk: Any) -> tuple[int, int]:
    start = min(filter(None, (chunk.dictionary_page_offset, chunk.data_page_offset)), default=0)
    return start, start + chunk.total_compressed_size


@dataclass
class _Groups(Part):
    """Row groups that follow each other in a file."""

    stretches: Stretches
    partition: Partition
    first_group: int
    first_row: int  # in the file
    lengths: list[int]
    n_bytes: int = 0  # unpacked
    schema: pa.Schema = None  # the table's

    @property
    def n_rows(self) -> int:  # type: ignore[override]
        return sum(self.lengths)

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return (partial(cells.slice, 0) for cells in self.cells(positions, 0, self.n_rows, False))

    def place(self, row: int) -> str:
        return f"row {self.first_row + row} of {self.stretches.file}"

    def reading_bytes(self, n_columns: int) -> int:
        fetched = 0 if self.stretches.file.location.is_local else 2 * WINDOW_BYTES
        return min(3 * self.n_bytes, n_columns * _COLUMN_BYTES + fetched)

    def cells(
        self, positions: Sequence[int], lo: int, hi: int, is_sure: bool = True
    ) -> Iterator[pa.Table]:
        """Unless it `is_sure`, the caller may want only the first piece."""
        groups, start, end = [], 0, 0
        for group, length in enumerate(self.lengths, self.first_group):
            if (end := end + length) <= lo:
                start = end
            elif end - length < hi:
                groups.append(group)
        schema = pa.schema([self.schema.field(j) for j in positions])
        share = (hi - start) / max(self.n_rows - start, 1) * is_sure
        for batch in self._batches(groups, schema.names, share) if lo < hi else ():
            if start + len(batch) > lo:
                wanted = batch[max(lo - start, 0) : hi - start]
                yield conformed(wanted, schema, self.partition)
            if (start := start + len(batch)) >= hi:
                return

    def _batches(self, groups: list[int], names: list[str], share: float) -> Iterator[Any]:
        footer = _footer(self.stretches)
        chunks, n_rows = (
            _chunks(footer, groups, names),
            sum(footer.row_group(g).num_rows for g in groups),
        )
        pieces = max(
            sum(chunk.num_values for chunk in chunks) / CELLS_A_PIECE,
            sum(chunk.total_uncompressed_size for chunk in chunks) / _PIECE_BYTES,
        )
        step = max(1, min(_PIECE_ROWS, max(int(n_rows / max(pieces, 1)), min(256, n_rows))))
        spans = [span for span in map(_span, chunks) if span[0] < span[1]]
        expected = int(share * sum(end - start for start, end in spans))
        buffer = min(max(_BUFFERS // max(len(names), 1), _BUFFER_BYTES[0]), _BUFFER_BYTES[1])
        with self.stretches.file.location.reading(), self.stretches.open(spans, expected) as stream:
            # Buffered, so that a row group is never held whole.
            parquet = pq.ParquetFile(stream, metadata=footer, buffer_size=buffer, pre_buffer=False)
            stored = set(parquet.schema_arrow.names)
            names = [name for name in names if name in stored]
            for group in groups:  # each by itself, as their dictionaries differ
                yield from parquet.iter_batches(step, [group], names, use_threads=False)


class ParquetTable(PartedTable):
    stays = is_counted = True

    def __init__(self, given: Files, options: ReadOptions):
        self.label, self.scratch, self.parts = given.label, options.scratch, []
        is_small = sum(file.size or 0 for file in given.files) <= _SMALL_BYTES
        self.files = [Stretches(file, self._kept(file, is_small)) for file in given.files]
        partitions, schemas = partitions_of(given), list[pa.Schema]()
        for stretches, partition, footer in zip(
            self.files, partitions, self._footers(), strict=True
        ):
            with stretches.file.location.reading():
                own = footer.schema.to_arrow_schema()
            check_table_width(len(own), self.label)
            schemas.append(schemas[-1] if schemas and own.equals(schemas[-1]) else own)
            self._add_parts(stretches, partition, footer)
        self.schema = with_partitions(self._unify(given.files, schemas), partitions)
        for part in self.parts:
            part.schema = self.schema
        index = (schemas[0].pandas_metadata or {}).get("index_columns", [])
        columns = columns_of(self.schema, self.parts)
        super().__init__([replace(c, kind=Kind.INDEX) if c.name in index else c for c in columns])
        n_bytes = sum(max(part.n_bytes, part.n_rows * len(columns)) for part in self.parts)
        self.is_at_hand = is_small and n_bytes <= _SMALL_BYTES

    def most_values(self, positions: Sequence[int]) -> int:
        if not all(pa.types.is_nested(self.schema.field(j).type) for j in positions):
            return 0  # lists that are written as text
        names, most = [self.schema.field(j).name for j in positions], 1
        for footer in self._footers():
            for group in range(footer.num_row_groups):
                values = sum(chunk.num_values for chunk in _chunks(footer, [group], names))
                most = max(most, -(-values // max(footer.row_group(group).num_rows, 1)))
        return most

    def _kept(self, file: File, is_small: bool) -> Pages | None:
        if not file.has_ranges:
            return pages_of(file, self.scratch)
        return _Whole(file) if is_small and not file.location.is_local else None

    def _footers(self) -> Iterator[pq.FileMetaData]:
        for lo in range(0, len(self.files), _FILES_AT_ONCE):
            some = self.files[lo : lo + _FILES_AT_ONCE]
            pages = [stretches.kept or Pages(stretches.file) for stretches in some]
            load_ends(pages)
            yield from map(_footer, some, pages)

    def _add_parts(self, stretches: Stretches, partition: Partition, footer: Any) -> None:
        self.parts.append(part := _Groups(stretches, partition, 0, 0, []))
        for number, group in enumerate(map(footer.row_group, range(footer.num_row_groups))):
            if part.lengths and part.n_bytes + group.total_byte_size > _PART_BYTES:
                part = _Groups(stretches, partition, number, part.first_row + part.n_rows, [])
                self.parts.append(part)
            part.lengths.append(group.num_rows)
            part.n_bytes += max(group.total_byte_size, group.num_rows)

    def _unify(self, files: Sequence[File], schemas: list[pa.Schema]) -> pa.Schema:
        schema = schemas[0]
        for file, other in zip(files, schemas, strict=True):
            try:
                if odd := sorted({*other.names} ^ {*schema.names}):
                    raise pa.ArrowInvalid(f"not all have {odd[0]!r}")
                schema = pa.unify_schemas([schema, other], promote_options="permissive")
            except pa.ArrowException as error:
                raise InputError(
                    f"The columns in {self.label} do not make one table (at {file}, {error})",
                    "give every file the same columns, each named once",
                ) from None
        return schema
