"""Feather and Arrow files, and Arrow streams. They are read through a copy as Parquet."""

import io
from collections.abc import Iterable
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import Spool, opened
from dkmed.sources.tables.parquet import ParquetTable
from dkmed.sources.tables.table import check_table_width, rows_a_piece
from dkmed.storage import File

MAX_BATCH_BYTES = 512 << 20


def open_arrow(given: Files, options: ReadOptions) -> ParquetTable:
    copies = [_copy(file, options.scratch) for file in given.files]
    return ParquetTable(given._replace(files=copies), options)


def _copy(file: File, scratch: str | None) -> File:
    if file.head.startswith(b"FEA1"):
        raise InputError(f"{file} is in Feather's first format, of before 2020", "write it again")
    with opened(file, scratch) as stream:
        guarded = _Guarded(stream, str(file))
        if file.head.startswith(b"ARROW1"):
            reader = pa.ipc.open_file(guarded)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = reader = pa.ipc.open_stream(guarded)
        fields = [field.with_type(_storable(field.type)) for field in reader.schema]
        schema = pa.schema(fields, reader.schema.metadata)
        parts = (
            pa.table([_cast(b[j], f.type) for j, f in enumerate(fields)], schema=schema)
            for b in batches
        )
        return as_parquet(str(file), schema, parts, scratch)


def as_parquet(
    label: str, schema: pa.Schema, parts: Iterable[pa.Table], scratch: str | None
) -> File:
    check_table_width(len(schema), label)
    # Their dictionaries must be kept, since they hold the order of categories.
    coded = [field.name for field in schema if pa.types.is_dictionary(field.type)]
    how = {"compression": "lz4", "use_dictionary": coded, "write_statistics": False}
    with Spool(scratch) as spool, pq.ParquetWriter(spool.path, schema, **how) as writer:
        for part in parts:
            with spool.writing():
                writer.write_table(part, 8 * rows_a_piece(len(schema)))
    return spool.finish(label)


def _storable(kind: pa.DataType) -> pa.DataType:
    """Polars writes texts as views, which not every version of Parquet's writer takes."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), _storable(kind.value_type), kind.ordered)
    return pa.large_string() if kind == pa.string_view() else kind


def _cast(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if not pa.types.is_dictionary(kind):
        return cells.cast(kind)
    codes, texts = cells.indices.cast(kind.index_type), cells.dictionary.cast(kind.value_type)
    return pa.DictionaryArray.from_arrays(codes, texts, ordered=kind.ordered)


class _Guarded(io.RawIOBase):
    """Arrow asks for a batch in one read, so one that is too large is refused before it is held."""

    def __init__(self, stream: IO[bytes], label: str):
        self.stream, self.label = stream, label

    def read(self, size: int = -1) -> bytes:
        if size > MAX_BATCH_BYTES:
            raise InputError(
                f"{self.label} has a batch of {size >> 20:,} MB, past the limit of "
                f"{MAX_BATCH_BYTES >> 20} MB",
                "write it in smaller batches, or as Parquet",
            )
        return self.stream.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.stream.seek(offset, whence)

    def readable(self) -> bool:
        return True
