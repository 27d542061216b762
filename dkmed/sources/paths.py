"""Find the files that a path, a URL, a pattern or a list stands for, and open them."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from dkmed.errors import InputError, MissingPathError
from dkmed.messages import listed, tell
from dkmed.sources import formats
from dkmed.sources.formats import FORMATS, Files, format_named, format_of, loaded
from dkmed.sources.options import ReadOptions
from dkmed.storage import File, Location, PathOrUrl, list_files, peek

_WEB_PAGE = re.compile(rb"\s*<(!doctype html|html|pre>)", re.IGNORECASE)
_SHORT_SUFFIX = re.compile(r"\.\w\w$")  # such as .nc, in which a column's name may end too

# What a format's opener gave, the format, and the options with any key that the path had.
Opened = tuple[Any, formats.Format, ReadOptions]


class Paths(list):
    """Files or URLs, even where a list of str would be taken for texts to cluster."""


def is_path_list(data: Any) -> bool:
    """A list of other texts is not taken for files, so that its error is about texts."""
    if not isinstance(data, list | tuple) or not data:
        return False
    if not all(isinstance(item, str | os.PathLike) for item in data):
        return False
    first = data[0]
    return (
        not isinstance(first, str)
        or bool(format_named(first.split("?")[0]))
        or os.path.isfile(first)
    )


def names_a_file(text: str) -> bool:
    """A bare word is a column or a name, even if the working folder has a file of that name."""
    if "://" in text or (("." in text or os.sep in text) and os.path.exists(text)):
        return True
    if format_named(text.rstrip("/")) and not _SHORT_SUFFIX.search(text):
        return True
    return bool(text and _ways_inside(Location(text)))


def open_path(path: PathOrUrl, options: ReadOptions) -> Opened:
    location = Location(path, options.storage_options)
    if (found := location.as_pattern()) is None:
        return _open_plain(location, options)
    folder, pattern = found
    if "*" not in pattern:  # [ and ? also turn up in plain names
        with suppress(MissingPathError):
            return _open_plain(location, options)
    label = f"{str(folder).rstrip('/')}/{pattern}"
    if not (keys := list_files(folder, pattern)):
        raise MissingPathError(f"{label} does not exist, and no file matches it", "check the path")
    return _open_keys(label, folder, keys, options)


def open_list(paths: Sequence[Any], options: ReadOptions) -> Opened:
    files = _files_at([Location(path, options.storage_options) for path in paths])
    return _open_files(Files(listed(files, 1), files), options)


def _ways_inside(location: Location) -> list[tuple[Location, str]]:
    """Each way to read it as a file and a key in that."""
    endings = [one.ending for one in FORMATS if one.key and one is not formats.ZARR]
    return location.as_inside("|".join([*endings, r"\.zip"]))


def _open_plain(location: Location, options: ReadOptions) -> Opened:
    """Each guess costs a remote input a round trip, so its name decides their order."""
    for outer, key in _ways_inside(location):
        if file := peek([outer])[0]:
            return _open_files(Files(str(file), [file]), options, key)
    name = location.name
    has_format = format_named(name) not in (None, formats.ZARR)
    is_file_name = has_format or re.search(rf"(\.txt|{formats.PACKED})$", name)
    file_first = location.is_local or is_file_name
    file = peek([location])[0] if file_first else None
    if file and not _may_be_folder(file):
        return _open_files(Files(str(file), [file]), options)
    from dkmed.sources.arrays.zarr.stores import FolderKeys, open_folder

    store = FolderKeys(location)
    if group := open_folder(store):
        return group, formats.ZARR, options
    file = file if file_first else peek([location])[0]
    if (file is None or _may_be_folder(file)) and (keys := _data_keys(location)):
        return _open_keys(str(location), location, keys, options)
    if file and (is_file_name or not _may_be_folder(file)):
        return _open_files(Files(str(file), [file]), options)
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
        return InputError(f"{location} is a pipe or a device", "save its contents to a file first")
    return InputError(
        f"The {'web page' if is_page else 'folder'} {location} is neither a Zarr store nor files "
        "of a known format",
        "name a file in it",
    )


def _data_keys(folder: Location) -> list[str]:
    """The files below a folder that are of the first format that it has."""
    keys = list_files(folder)
    # Plain .json is likelier to be notes, and Excel marks an open workbook with a file ~$NAME.
    named = [key for key in keys if not re.search(r"\.json$|(^|/)~\$", key)]
    for ending in (one.ending for one in FORMATS if one.many):
        if suffixed := [key for key in named if re.search(f"{ending}$", key.lower())]:
            return suffixed
    first = peek([folder.child(keys[0])])[0] if keys else None
    return keys if first and first.head.startswith(b"PAR1") else []  # Hive writes no suffix


def _open_keys(label: str, folder: Location, keys: list[str], options: ReadOptions) -> Opened:
    keys = sorted(keys, key=_natural_order)
    tell(f"Reading {len(keys):,} file(s) of {label}, from {keys[0]} to {keys[-1]}.")
    return _open_files(Files(label, _files_at([folder.child(key) for key in keys]), keys), options)


def _open_files(given: Files, options: ReadOptions, key: str = "") -> Opened:
    """`key` is what followed the name of a lone file in its path."""
    first, *others = given.files
    found = format_of(first)
    for file, own in zip(given.files, map(format_of, given.files), strict=True):
        if others and not own.many:
            raise InputError(f"{file} cannot be read among many", "leave it out, or name it alone")
        if own is not found:
            raise InputError(
                f"{file} is a {own.name} file, but {first} is a {found.name} file",
                "give files of one format",
            )
    # Only its directory tells a zipped store from a zipped table.
    is_zip = found is formats.TEXT and first.head.startswith(b"PK\x03\x04") and not others
    store = loaded(formats.ZARR.opener)(given, options) if is_zip else None
    found = formats.ZARR if store else found
    if key and not found.key:
        raise first.location.child(key).missing()
    if key:
        inner = options.array if found.key == "array" and not options.are_borrowed else None
        named: Any = {found.key: f"{key}/{inner}" if inner else key}
        options = replace(options, **named)
    if not (opened := store or loaded(found.opener)(given, options)):
        raise InputError(f"{first} holds no {found.name} data", "check that it was saved whole")
    return opened, found, options


def _files_at(locations: Sequence[Location]) -> list[File]:
    files = peek(locations)
    for location, file in zip(locations, files, strict=True):
        if file is None:
            raise MissingPathError(f"{location} does not exist, or is not a file", "check the path")
    return [file for file in files if file]


def _natural_order(name: str) -> tuple[list[Any], str]:
    """Puts part.9 before part.10, as the rows were written."""
    runs = re.split("([0-9]+)", name)
    return [int(run) if i % 2 else run for i, run in enumerate(runs)], name
