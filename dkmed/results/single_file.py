"""Where a page, a plot or a table of labels may be written."""

import os
from collections.abc import Iterable
from typing import Any

from dkmed.errors import ExistingPathError, InputError
from dkmed.messages import listed
from dkmed.results.store.target import already_exists, try_writing_beside
from dkmed.storage import Location, PathOrUrl


def check_file_target(
    target: Location, suffixes: tuple[str, ...], overwrite: bool, inputs: Iterable[Any] = ()
) -> None:
    """Raise now what writing it would raise later."""
    # The suffix also keeps a slip of the hand from replacing the data.
    if not target.name.endswith(suffixes):
        raise InputError(
            f"{target} has the wrong ending", f"end it in {listed(suffixes, last=' or ')}"
        )
    for given in inputs:
        if isinstance(given, str | os.PathLike) and Location(given).would_read(target):
            raise ExistingPathError(f"{target} is an input, or lies in one", "choose another path")
    with target.failures("write"):
        if (kind := target.kind()) not in (None, "file"):
            raise ExistingPathError(f"{target} is a folder or a device", "choose another path")
        if kind and not overwrite:
            raise already_exists(target)
        try_writing_beside(target)


def local_target(path: PathOrUrl, suffixes: tuple[str, ...], overwrite: bool) -> Location:
    if not (target := Location.resolved(path)).is_local:
        raise InputError(
            f"{target} is a URL, but this file is written locally", "give a local path"
        )
    check_file_target(target, suffixes, overwrite)
    return target


def write_file(target: Location, content: bytes) -> None:
    with target.failures("write"):
        os.makedirs(os.path.dirname(target.path), exist_ok=True)
        with target.replacing() as file:
            file.write(content)
