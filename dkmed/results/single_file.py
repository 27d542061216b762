"""Write one local file whole or not at all."""

from pathlib import Path

from dkmed.errors import ExistingPathError, InputError
from dkmed.results.store.target import try_writing_beside
from dkmed.storage import Location, PathOrUrl


def check_file_target(path: PathOrUrl, suffixes: tuple[str, ...], *, overwrite: bool) -> Location:
    target = Location.resolved(path)
    name = target.shown
    if not target.is_local:
        raise InputError(f"{name} is a URL, but this file is written locally; give a local path.")
    # The suffix also keeps a slip of the hand from replacing the data.
    if not name.lower().endswith(suffixes):
        raise InputError(f"{name} has the wrong ending; use {' or '.join(suffixes)}.")
    with target.failures("write"):
        if target.kind() == "directory":
            raise ExistingPathError(f"{name} is a folder; choose another path.")
        if target.exists() and not overwrite:
            raise ExistingPathError(
                f"{name} already exists; pass --overwrite (overwrite=True in Python) or choose "
                "another path."
            )
        try_writing_beside(target)
    return target


def write_file(target: Location, content: bytes) -> None:
    with target.failures("write"):
        Path(target.path).parent.mkdir(parents=True, exist_ok=True)
        with target.replacing() as file:
            file.write(content)
