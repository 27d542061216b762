"""One file of a table, in the format that its name asks for."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from dkmed.errors import InputError, MissingPathError
from dkmed.messages import tell
from dkmed.results.single_file import check_file_target
from dkmed.results.tables.geojson import Places, write_geojson
from dkmed.results.tables.text import write_text
from dkmed.results.tables.workbook import write_workbook
from dkmed.sources.base import Source
from dkmed.storage import Location, PathOrUrl, StorageOptions

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
WORKBOOK, GEOJSON = ".xlsx", ".geojson"
SUFFIXES = (*_DELIMITERS, ".parquet", WORKBOOK, GEOJSON)
_SLICE_BYTES = 1 << 20  # of cells that become Python's values, which take ten times the room


class Contents(NamedTuple):
    schema: pa.Schema
    headings: Sequence[str]  # where a format lets them repeat
    parts: Iterable[pa.Table]
    places: Places | None = None


def suffix_of(path: PathOrUrl) -> str:
    return os.path.splitext(Location(path).name)[1]


def is_text_file(path: PathOrUrl) -> bool:
    return suffix_of(path) in _DELIMITERS


def check_target(
    path: PathOrUrl,
    *,
    overwrite: bool,
    storage_options: StorageOptions = None,
    inputs: Iterable[Any] = (),
) -> None:
    """Refuse, before a long job, a path that `write_contents` would refuse after it."""
    target = Location(path, storage_options)
    check_file_target(target, SUFFIXES, overwrite, inputs)
    if target.is_local and not os.path.isdir(folder := os.path.dirname(target.path)):
        raise MissingPathError(f"The folder {folder} does not exist", "create it first")


def write_contents(
    path: PathOrUrl, contents: Contents, *, overwrite: bool, storage_options: StorageOptions = None
) -> None:
    check_target(path, overwrite=overwrite, storage_options=storage_options)
    target, suffix = Location(path, storage_options), suffix_of(path)
    schema, headings, parts, places = contents
    with target.failures("write", OSError), target.replacing() as file:
        if suffix in _DELIMITERS:
            write_text(file, headings, parts, _DELIMITERS[suffix])
        elif suffix == WORKBOOK:
            write_workbook(file, headings, _sliced(parts))
        elif suffix == GEOJSON:
            assert places
            write_geojson(file, schema.names, _sliced(parts), places)
        else:
            write_parquet(file, schema, parts)
        check_target(path, overwrite=overwrite, storage_options=storage_options)


def _sliced(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    for part in parts:
        step = max(1, len(part) * _SLICE_BYTES // max(part.nbytes, 1))
        yield from (part[lo : lo + step] for lo in range(0, len(part), step))


def write_parquet(file: IO[bytes], schema: pa.Schema, parts: Iterable[pa.Table]) -> None:
    try:
        writer = pq.ParquetWriter(file, schema, write_page_checksum=True)
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"Parquet cannot hold the input's columns ({error})", "write them as CSV"
        ) from None
    with writer:
        for part in parts:
            writer.write_table(part.rename_columns(schema.names).cast(schema))


def tell_of_decimal_commas(path: PathOrUrl, source: Source) -> None:
    if is_text_file(path) and source.table and source.table.has_decimal_commas:
        tell(
            f"{Location(path)} keeps your cells' decimal commas, but the added columns have "
            f"decimal points: for a spreadsheet, write {WORKBOOK} instead."
        )
