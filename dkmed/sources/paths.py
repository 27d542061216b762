"""Tell what lies at a path or URL: by its first bytes where that is possible, not by its name."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dkmed.errors import InputError, MissingPathError
from dkmed.sources import many
from dkmed.sources.base import Source
from dkmed.sources.request import Request
from dkmed.storage import File, Location, PathOrUrl, peek

_HDF5 = r"\.(?:h5|hdf5?|he5|h5ad|nc4?)"
_FILE_NAME = re.compile(
    r"(\.(csv|tsv|txt|np[yz]|parquet|feather|jsonl|xlsx|zip|gz|bz2|xz|zst|lz4)" rf"|{_HDF5})$"
)
_WEB_PAGE = re.compile(rb"\s*<(!doctype html|html|pre>)", re.IGNORECASE)


def open_path(path: PathOrUrl, request: Request) -> Source:
    location = Location(path, request.storage_options)
    pattern = location.as_pattern()
    if pattern is None:
        return _open_plain(location, request)
    if "*" not in pattern[1]:  # [ and ? also turn up in plain names
        with suppress(MissingPathError):
            return _open_plain(location, request)
    return many.open_pattern(*pattern, request)


def _open_plain(location: Location, request: Request) -> Source:
    """Each guess costs a remote input a round trip, so its name decides their order."""
    for outer, key in location.as_inside(rf"\.zip|{_HDF5}"):
        if file := peek([outer])[0]:
            source = _open_container(file, key, request)
            if source is None:
                raise location.missing()
            return source
    for outer, key in location.as_inside(r"\.npz|\.xls[xm]"):
        if file := peek([outer])[0]:
            named: Any = {"array" if outer.name.endswith(".npz") else "sheet": key}
            return _open_file(file, replace(request, table=replace(request.table, **named)))
    file_first = location.is_local or _FILE_NAME.search(location.name)
    file = peek([location])[0] if file_first else None
    if file and not _may_be_folder(file):
        return _open_file(file, request)

    from dkmed.sources.zarr_open import open_zarr
    from dkmed.sources.zarr_store import FolderKeys

    store = FolderKeys(location)
    if source := open_zarr(store, "", request):
        return source
    file = file if file_first else peek([location])[0]
    if (file is None or _may_be_folder(file)) and (keys := many.data_keys(location)):
        return many.open_keys(str(location), location, keys, request)
    if file and not (_may_be_folder(file) and not _FILE_NAME.search(location.name)):
        return _open_file(file, request)
    raise store.denial() or _nothing_to_read(location, file is not None)


def _may_be_folder(file: File) -> bool:
    """A web server answers for a folder with a page that lists it."""
    return not file.location.is_local and bool(_WEB_PAGE.match(file.head))


def _nothing_to_read(location: Location, is_page: bool) -> InputError:
    with location.reading():
        kind = "directory" if is_page else location.kind()
    if kind is None:
        return location.missing()
    if kind != "directory":
        return InputError(f"{location} is a pipe or a device: save its contents to a file first.")
    return InputError(
        f"The {'web page' if is_page else 'folder'} {location} is neither a Zarr store nor files "
        "of a known format: name a file in it."
    )


def _open_container(file: File, key: str, request: Request) -> Source | None:
    """None if the file is neither HDF5 nor a zipped Zarr store."""
    if file.head.startswith(b"PK\x03\x04"):
        from dkmed.sources.zarr_open import open_zarr_zip

        return open_zarr_zip(file, key, request)
    if re.match(rb"CDF[\x01\x02\x05]|\x0e\x03\x13\x01", file.head):
        raise InputError(
            f"{file} is in the older NetCDF-3 or HDF4 format: convert it to NetCDF-4, or open it "
            "with xarray and pass the variable."
        )
    # The signature may also come after a block of the user's own.
    if file.head.startswith(b"\x89HDF\r\n") or re.search(f"{_HDF5}$", file.location.name):
        from dkmed.sources.hdf5_open import open_hdf5_file

        return open_hdf5_file(file, key, request)
    return None


def _open_file(file: File, request: Request) -> Source:
    many.refuse_unsupported(file)
    if file.location.name.endswith(".npz"):
        from dkmed.sources.npz import open_npz

        return open_npz(file, request)
    is_unknown = many.format_of(file) == "text"
    source = _open_container(file, "", request) if is_unknown else None
    return source or many.open_files(str(file), [file], None, request)
