"""Many files as one input: those of a folder, of a glob pattern or of a list."""

import os
import re
from collections.abc import Sequence
from typing import Any

from dkmed.errors import InputError, MissingPathError, keyword
from dkmed.sources.base import Source
from dkmed.sources.npy import NpySource
from dkmed.sources.request import Request
from dkmed.storage import File, Location, list_files, peek

_PACKED = r"(\.(gz|bz2|xz|zst|lz4|zip))?$"
# How a file starts and how its name ends, in the order in which a folder is searched.
_FORMATS = {
    "Parquet": (rb"PAR1\x15", r"\.(parquet|parq|pq)$"),
    ".npy": (rb"\x93NUMPY", r"\.npy$"),
    "Feather": (rb"ARROW1\0\0|FEA1\0|\xff{4}", r"\.(feather|arrows?|ipc)$"),
    "text": (None, rf"\.(csv|tsv){_PACKED}"),
    "JSON Lines": (None, rf"\.(jsonl?|ndjson){_PACKED}"),
    "workbook": (None, r"\.xls[xm]$"),
}
_ALONE = re.compile(r"\.(npz|zarr\.zip|h5|hdf5?|h5ad|nc4?)$")
_UNSUPPORTED = {
    r"\.(xls|xlsb|ods|numbers)$": "a spreadsheet of another kind: save it as .xlsx or CSV",
    r"\.mat$": "a MATLAB file: write the array as Zarr or .npy",
    r"\.(pkl|pickle|joblib)$": "a pickle, which could run code: write it as Parquet or .npy",
    r"\.(xml|html?|pdf)$": "not a known format: write CSV or Parquet",
}
_DATA_FILE = re.compile(
    r"\.(npy|parquet|parq|pq|csv|tsv|zarr|h5|hdf5|h5ad|nc|feather|arrow|jsonl|ndjson|xlsx)"
    r"(\.(gz|bz2|xz|zst|lz4))?(\?|$)",
    re.IGNORECASE,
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


def format_of(file: File) -> str:
    """By its first bytes, or else by its name. What is left may be text."""
    for kind, (start, _) in _FORMATS.items():
        if start and re.match(start, file.head):
            return kind
    named = (kind for kind, (_, end) in _FORMATS.items() if re.search(end, file.location.name))
    return next(named, "text")


def refuse_unsupported(file: File) -> None:
    for end, advice in _UNSUPPORTED.items():
        if re.search(end, file.location.name):
            raise InputError(f"{file} is {advice}.")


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
    """The files below a folder that are of the first format that it has."""
    keys = list_files(folder)
    # Plain .json is likelier to be notes, and Excel marks an open workbook with a file ~$NAME.
    named = [key for key in keys if not re.search(r"\.json$|(^|/)~\$", key)]
    for _, end in _FORMATS.values():
        if suffixed := [key for key in named if re.search(end, key.lower())]:
            return suffixed
    first = peek([folder.child(keys[0])])[0] if keys else None
    return keys if first and first.head.startswith(b"PAR1") else []  # Hive writes no suffix


def open_files(
    label: str, files: Sequence[File], keys: Sequence[str] | None, request: Request
) -> Source:
    """`keys` are the files' paths below their folder, if they have one."""
    kind, options = format_of(files[0]), request.table
    for file in files:
        refuse_unsupported(file)
        if _ALONE.search(file.location.name) and len(files) > 1:
            raise InputError(f"{file} cannot be read among many: leave it out, or name it alone.")
        if format_of(file) != kind:
            raise InputError(
                f"{file} is a {format_of(file)} file, but {files[0]} is a {kind} file: give files "
                "of one format."
            )
    if options.sheet is not None and kind != "workbook":
        raise InputError(f"{files[0]} is no Excel workbook: leave out {keyword('sheet')}.")
    if kind == ".npy":
        return NpySource(files, request.allow_flat, request)
    if kind in ("text", "workbook"):
        return _open_text(label, files, kind == "workbook", request)
    from dkmed.sources.converted.arrow import arrow_as_parquet
    from dkmed.sources.tables.parquet import ParquetTable
    from dkmed.sources.tables.source import open_table

    if kind == "Feather":
        files = [arrow_as_parquet(file, options.scratch) for file in files]
    elif kind == "JSON Lines":
        from dkmed.sources.converted.json_lines import json_lines_as_parquet

        files = json_lines_as_parquet(files, request)
    return open_table(ParquetTable(label, files, keys, options.scratch), request)


def _open_text(label: str, files: Sequence[File], are_workbooks: bool, request: Request) -> Source:
    from dkmed.sources.tables.line_file import text_table
    from dkmed.sources.tables.source import open_table

    if are_workbooks:
        from dkmed.sources.converted.excel import as_copied, sheet_as_text

        files, request = [sheet_as_text(file, request) for file in files], as_copied(request)
    if len(files) == 1 and request.text_opener and (source := request.text_opener(files[0])):
        return source
    return open_table(text_table(label, files, request), request)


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
