"""A Parquet file, or a folder of them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dkmed.errors import InputError
from dkmed.sources.tables.table import (
    Column,
    Kind,
    Piece,
    Table,
    check_table_width,
    rows_a_piece,
    rows_by_piece,
    take_rows,
)
from dkmed.storage import Location

_BUFFER_BYTES = 1 << 16


class ParquetTable(Table):
    is_file = True

    def __init__(self, location: Location, files: Sequence[Location]):
        self.label = str(location)
        self.files = sorted(files, key=lambda file: _natural_order(str(file)))
        self.stamps = [file.stamp() for file in self.files]
        self.row_groups: list[tuple[int, int, int]] = []  # file, group, rows
        schemas = []
        for number, file in enumerate(self.files):
            with file.reading(), file.open() as stream:
                parquet = pq.ParquetFile(stream)
                schemas.append(parquet.schema_arrow)
                groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
                self.row_groups += [(number, i, group.num_rows) for i, group in enumerate(groups)]
            check_table_width(len(schemas[-1]), self.label)
        self.partitions = [_partition(str(file)[len(self.label) :]) for file in self.files]
        self.schema = self._unify(schemas)
        index = (schemas[0].pandas_metadata or {}).get("index_columns", [])
        columns = [Column.typed(j, f.name, f.type) for j, f in enumerate(self.schema)]
        super().__init__([replace(c, kind=Kind.INDEX) if c.name in index else c for c in columns])

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        for file, group, _ in self.row_groups:
            for cells in self._read(file, group, positions):
                yield partial(cells.slice, 0)

    def take(self, rows: Sequence[int]) -> Iterator[pa.Table]:
        lengths = [length for _, _, length in self.row_groups]
        for (file, group, _), within in rows_by_piece(iter(self.row_groups), lengths, rows):
            start = 0
            for cells in self._read(file, group, range(len(self.columns))):
                if here := [row - start for row in within if 0 <= row - start < len(cells)]:
                    yield take_rows(cells, here)
                start += len(cells)

    def _read(self, number: int, group: int, positions: Sequence[int]) -> Iterator[pa.Table]:
        file, partition = self.files[number], self.partitions[number]
        schema = pa.schema([self.schema.field(j) for j in positions])
        file.check_unchanged(self.stamps[number])
        with file.reading(), file.open() as stream:
            # Buffered, so that a row group is never held whole.
            parquet = pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            stored = set(parquet.schema_arrow.names)
            names = [name for name in schema.names if name in stored]
            step = min(rows_a_piece(len(schema)), 1 << 16)
            for batch in parquet.iter_batches(step, [group], names, use_threads=False):
                columns = [
                    batch[f.name].cast(f.type, safe=False)
                    if f.name in stored
                    else pa.repeat(pa.scalar(partition.get(f.name), f.type), len(batch))
                    for f in schema
                ]
                yield pa.table(columns, schema=schema)

    def _unify(self, schemas: list[pa.Schema]) -> pa.Schema:
        try:
            if any(set(schema.names) != set(schemas[0].names) for schema in schemas):
                raise pa.ArrowInvalid("their names differ")
            schema = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise InputError(
                f"The columns in {self.label} do not make one table ({error}): give every file "
                "the same columns, each named once."
            ) from None
        keys = dict.fromkeys(key for partition in self.partitions for key in partition)
        added = [pa.field(key, pa.string()) for key in keys if key not in schema.names]
        return pa.schema([*schema, *added])


def parquet_files(folder: Location) -> list[Location]:
    """The data files below a folder, without the notes that Spark and Dask leave among them."""
    filesystem, root = folder.filesystem()
    with folder.reading():
        names = [path[len(root.rstrip("/")) :] for path in filesystem.find(root)]
    names = [name for name in names if not re.search("/[_.]", name)]
    suffixed = [name for name in names if name.lower().endswith((".parquet", ".parq", ".pq"))]
    files = [folder.child(name.lstrip("/")) for name in suffixed or names]
    return files if suffixed or (files and files[0].head(4) == b"PAR1") else []


def _partition(relative_path: str) -> dict[str, str | None]:
    """The columns that folders named key=value stand for."""
    pairs = re.findall("/([^/=]+)=([^/]*)(?=/)", relative_path)
    return {k: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in pairs}


def _natural_order(name: str) -> list[Any]:
    """Puts part.9 before part.10, as the rows were written."""
    return [int(run) if i % 2 else run for i, run in enumerate(re.split("([0-9]+)", name))]
