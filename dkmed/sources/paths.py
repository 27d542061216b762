"""Tell what lies at a path or URL: by its first bytes where that is possible, not by its name."""

import os
import re

from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.npy import NpySource
from dkmed.sources.request import Request
from dkmed.storage import Location

_FILE_NAME = re.compile(r"\.(csv|tsv|txt|npy|zip|gz|bz2|xz|zst|lz4)$")
_UNSUPPORTED = {
    r"\.(xlsx?|xlsm|ods|numbers)$": "a spreadsheet: save the sheet as CSV",
    r"\.(h5|hdf5?|h5ad|nc|mat)$": "an HDF5 or NetCDF file: write the array as Zarr or .npy",
    r"\.npz$": "an archive of arrays: write one of them with numpy.save",
    r"\.(pkl|pickle|joblib)$": "a pickle, which could run code: write it as Parquet or .npy",
    r"\.(jsonl?|ndjson|xml|html?|feather|arrow|pdf)$": "not a known format: write CSV or Parquet",
}


def open_path(path: str | os.PathLike[str], request: Request) -> Source:
    if not os.fspath(path):
        raise InputError("The path is empty: name a file or a folder.")
    location = Location(path, request.storage_options)
    if location.is_local and os.path.isfile(location.path):
        return _open_file(location, request)
    if not location.is_local and _FILE_NAME.search(location.name):
        return _open_file(location, request)

    from dkmed.sources.zarr_open import open_zarr_path, open_zarr_zip

    inside_zip = re.fullmatch(r"(.*\.zip)/(.+)", location.path, re.IGNORECASE)
    if inside_zip and not os.path.isdir(inside_zip[1]):
        archive = Location(inside_zip[1], request.storage_options)
        source = open_zarr_zip(archive, inside_zip[2], request)
    elif location.path.startswith("http") and location.name.endswith(".parquet"):
        source = _open_file(location, request)
    else:
        source = open_zarr_path(location, request) or _open_other(location, request)
    if source is None:
        raise location.missing()
    return source


def _open_other(location: Location, request: Request) -> Source:
    filesystem, path = location.filesystem()
    with location.reading():
        kind = filesystem.info(path)["type"]
    if kind == "file":
        return _open_file(location, request)
    if kind != "directory" and not (location.is_local and os.path.isdir(path)):
        raise InputError(f"{location} is a pipe or a device: save its contents to a file first.")
    from dkmed.sources.tables.parquet import ParquetTable, parquet_files
    from dkmed.sources.tables.source import open_table

    files = parquet_files(location)
    if not files:
        raise InputError(
            f"The folder {location} is neither a Zarr store nor Parquet files: name a file in it."
        )
    return open_table(ParquetTable(location, files), request)


def _open_file(location: Location, request: Request) -> Source:
    magic = location.head(6)
    for pattern, advice in _UNSUPPORTED.items():
        if re.search(pattern, location.name):
            raise InputError(f"{location} is {advice}.")
    if magic == b"\x93NUMPY" or location.name.endswith(".npy"):
        return NpySource(location, request.allow_flat)
    if magic.startswith(b"PK\x03\x04"):
        from dkmed.sources.zarr_open import open_zarr_zip

        if source := open_zarr_zip(location, "", request):
            return source
    from dkmed.sources.tables.source import open_table

    if magic.startswith(b"PAR1\x15") or location.name.endswith(".parquet"):
        from dkmed.sources.tables.parquet import ParquetTable

        return open_table(ParquetTable(location, [location]), request)
    from dkmed.sources.tables.delimited import DelimitedTable

    return open_table(DelimitedTable(location, request), request)
