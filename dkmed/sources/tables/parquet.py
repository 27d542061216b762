"""A Parquet file, or many with the same columns."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import pages_of
from dkmed.sources.tables.arrow_types import common_length, holds_float_lists, typed_column
from dkmed.sources.tables.table import (
    Kind,
    Piece,
    Table,
    check_table_width,
    rows_a_piece,
    rows_by_piece,
    take_rows,
    width_of,
)
from dkmed.storage import File, load_ends

_BUFFER_BYTES = 1 << 16
_SAMPLE_ROWS = 1024  # so many lists of one length are no accident


class ParquetTable(Table):
    is_file = True

    def __init__(self, given: Files, options: ReadOptions):
        self.label, files, keys = given
        self.pages = [pages_of(file, options.scratch) for file in files]
        self.row_groups: list[tuple[int, int, int]] = []  # file, group, rows
        schemas = []
        load_ends(self.pages)
        for number, pages in enumerate(self.pages):
            with pages.file.location.reading(), pages.open() as stream:
                parquet = pq.ParquetFile(stream)
                schemas.append(parquet.schema_arrow)
                check_table_width(len(schemas[-1]), self.label)
                groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
                self.row_groups += [(number, i, group.num_rows) for i, group in enumerate(groups)]
        self.partitions = [_partition(key) for key in keys or [""] * len(files)]
        self.schema = self._unify(files, schemas)
        index = (schemas[0].pandas_metadata or {}).get("index_columns", [])
        columns = [typed_column(j, f, self._list_length(j)) for j, f in enumerate(self.schema)]
        super().__init__([replace(c, kind=Kind.INDEX) if c.name in index else c for c in columns])

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        for file, group, _ in self.row_groups:
            for cells in self._read(file, group, positions):
                yield partial(cells.slice, 0)

    def place(self, row: int) -> str:
        lengths = [0] * len(self.pages)
        for file, _, length in self.row_groups:
            lengths[file] += length
        ((pages, (within,)),) = rows_by_piece(iter(self.pages), lengths, [row])
        return f"row {within} of {pages.file}"

    def take(self, rows: Sequence[int]) -> Iterator[pa.Table]:
        lengths = [length for _, _, length in self.row_groups]
        for (file, group, _), within in rows_by_piece(iter(self.row_groups), lengths, rows):
            start = 0
            for cells in self._read(file, group, range(len(self.columns))):
                if here := [row - start for row in within if 0 <= row - start < len(cells)]:
                    yield take_rows(cells, here)
                start += len(cells)

    def _list_length(self, position: int) -> int:
        """The length of a column's lists of floats, if the first ones agree on it; else 0."""
        arrow_type = self.schema.field(position).type
        if not holds_float_lists(arrow_type):
            return 0
        if pa.types.is_fixed_size_list(arrow_type):
            return arrow_type.list_size
        for file, group, _ in self.row_groups:
            for cells in self._read(file, group, [position], _SAMPLE_ROWS):
                if cells[0].null_count < len(cells):
                    return common_length(cells[0])
        return 0

    def _read(
        self, number: int, group: int, positions: Sequence[int], step: int = 0
    ) -> Iterator[pa.Table]:
        step = step or min(rows_a_piece(width_of(self.columns[j] for j in positions)), 1 << 16)
        pages, partition = self.pages[number], self.partitions[number]
        schema = pa.schema([self.schema.field(j) for j in positions])
        with pages.file.location.reading(), pages.open() as stream:
            # Buffered, so that a row group is never held whole.
            parquet = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            stored = set(parquet.schema_arrow.names)
            names = [name for name in schema.names if name in stored]
            for batch in parquet.iter_batches(step, [group], names, use_threads=False):
                columns = [
                    batch[f.name].cast(f.type, safe=False)
                    if f.name in stored
                    else pa.repeat(pa.scalar(partition.get(f.name), f.type), len(batch))
                    for f in schema
                ]
                yield pa.table(columns, schema=schema)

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
        keys = dict.fromkeys(key for partition in self.partitions for key in partition)
        added = [pa.field(key, pa.string()) for key in keys if key not in schema.names]
        return pa.schema([*schema, *added])


def _partition(key: str) -> dict[str, str | None]:
    """The columns that folders named key=value stand for."""
    pairs = re.findall("/([^/=]+)=([^/]*)(?=/)", f"/{key}")
    return {k: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in pairs}
