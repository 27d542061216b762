"""What tables whose files give each column a type share: Parquet and JSON Lines."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

import pyarrow as pa

from dkmed.sources.formats import Files
from dkmed.sources.tables.arrow_types import common_length, holds_float_lists, typed_column
from dkmed.sources.tables.parts import Part
from dkmed.sources.tables.table import Column

_SAMPLE_ROWS = 1024  # so many lists of one length are no accident

Partition = dict[str, str | None]


def partitions_of(given: Files) -> list[Partition]:
    """For each file, the columns that folders named key=value stand for."""
    found = (
        re.findall("/([^/=]+)=([^/]*)(?=/)", f"/{key}")
        for key in given.keys or [""] * len(given.files)
    )
    return [
        {k: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in pairs}
        for pairs in found
    ]


def with_partitions(schema: pa.Schema, partitions: Sequence[Partition]) -> pa.Schema:
    keys = dict.fromkeys(key for partition in partitions for key in partition)
    return pa.schema([*schema, *(pa.field(k, pa.string()) for k in keys if k not in schema.names)])


def conformed(
    cells: pa.Table | pa.RecordBatch, schema: pa.Schema, partition: Partition
) -> pa.Table:
    """A file's cells in the table's types, with its folders' columns."""
    stored = dict(zip(cells.schema.names, cells.columns, strict=True))
    columns = [
        pa.repeat(pa.scalar(partition.get(field.name), field.type), len(cells))
        if (own := stored.get(field.name)) is None
        else own
        if own.type == field.type
        else own.cast(field.type, safe=False)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def columns_of(schema: pa.Schema, parts: Sequence[Part]) -> list[Column]:
    return [
        typed_column(j, field, _list_length(field.type, j, parts)) for j, field in enumerate(schema)
    ]


def _list_length(arrow_type: pa.DataType, position: int, parts: Sequence[Part]) -> int:
    """The length of a column's lists of floats, if the first ones agree on it; else 0."""
    if not holds_float_lists(arrow_type):
        return 0
    if pa.types.is_fixed_size_list(arrow_type):
        return arrow_type.list_size
    for load in (piece for part in parts for piece in part.pieces([position])):
        if len(lists := load()[0].drop_null()):
            return common_length(lists[:_SAMPLE_ROWS])
    return 0
