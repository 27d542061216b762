"""Many files as one input: those of a folder, of a glob pattern or of a list."""

import os
import re
from collections.abc import Sequence
from typing import Any

from dkmed.errors import InputError, MissingPathError
from dkmed.sources.base import Source
from dkmed.sources.npy import NpySource
from dkmed.sources.request import Request
from dkmed.storage import File, Location, list_files, peek

_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_DATA_FILE = re.compile(
    r"\.(npy|parquet|parq|pq|csv|tsv|zarr|h5|hdf5|h5ad|nc)(\?|$)", re.IGNORECASE
)


class Paths(list):
    """Files or URLs, even where a list of str would be taken for texts to cluster."""


def is_path_list(data: Any) -> bool:
    """A list of other texts is not taken for files, so that its error is about texts."""
    if not isinstance(data, list | tuple) or not data:
        return False
    if not all(isinstance(item, str | os.PathLike) for item in data):
        return False
    first = data[0]
    return not isinstance(first, str) or bool(_DATA_FILE.search(first)) or os.path.isfile(first)


def format_of(file: File) -> str | None:
    name = file.location.name
    if file.head.startswith(b"\x93NUMPY") or name.endswith(".npy"):
        return ".npy"
    return (
        "Parquet" if file.head.startswith(b"PAR1\x15") or name.endswith(_PARQUET_SUFFIXES) else None
    )


def open_list(paths: Sequence[Any], request: Request) -> Source:
    files = _files_at([Location(path, request.storage_options) for path in paths])
    label = f"{files[0]} and {len(files) - 1:,} more" if len(files) > 1 else str(files[0])
    return open_files(label, files, None, request)


def open_pattern(folder: Location, pattern: str, request: Request) -> Source:
    keys = list_files(folder, pattern)
    label = f"{str(folder).rstrip('/')}/{pattern}"
    if not keys:
        raise MissingPathError(f"{label} does not exist, and no file matches it: check the path.")
    return open_keys(label, folder, keys, request)


def data_keys(folder: Location) -> list[str]:
    """The Parquet files below a folder, or else its .npy files."""
    keys = list_files(folder)
    for suffixes in (_PARQUET_SUFFIXES, (".npy",)):
        if suffixed := [key for key in keys if key.lower().endswith(suffixes)]:
            return suffixed
    first = peek([folder.child(keys[0])])[0] if keys else None
    return keys if first and first.head.startswith(b"PAR1") else []  # Hive writes no suffix


def open_files(
    label: str, files: Sequence[File], keys: Sequence[str] | None, request: Request
) -> Source:
    """`keys` are the files' paths below their folder, if they have one."""
    kind = format_of(files[0])
    for file in files:
        if format_of(file) is None:
            raise InputError(
                f"{file} is neither a .npy nor a Parquet file, and only those can be read many at "
                "a time: leave it out, or name it alone."
            )
        if format_of(file) != kind:
            raise InputError(
                f"{file} is a {format_of(file)} file, but {files[0]} is a {kind} file: give files "
                "of one format."
            )
    if kind == ".npy":
        return NpySource(files, request.allow_flat, request)
    from dkmed.sources.tables.parquet import ParquetTable
    from dkmed.sources.tables.source import open_table

    return open_table(ParquetTable(label, files, keys, request.table.scratch), request)


def open_keys(label: str, folder: Location, keys: list[str], request: Request) -> Source:
    keys = sorted(keys, key=_natural_order)
    request.tell(f"Reading {len(keys):,} file(s) of {label}, from {keys[0]} to {keys[-1]}.")
    return open_files(label, _files_at([folder.child(key) for key in keys]), keys, request)


def _files_at(locations: Sequence[Location]) -> list[File]:
    files = peek(locations)
    for location, file in zip(locations, files, strict=True):
        if file is None:
            raise MissingPathError(f"{location} does not exist, or is not a file: check the path.")
    return [file for file in files if file]


def _natural_order(name: str) -> tuple[list[Any], str]:
    """Puts part.9 before part.10, as the rows were written."""
    runs = re.split("([0-9]+)", name)
    return [int(run) if i % 2 else run for i, run in enumerate(runs)], name
