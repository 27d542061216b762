"""The files below a folder."""

import os
import re

from dkmed.storage.location import Location
from dkmed.storage.ranges import ask
from dkmed.storage.retries import ABSENT


def list_files(folder: Location, pattern: str = "**") -> list[str]:
    """The keys of the files that match a glob pattern, found a level of folders at a time.

    fsspec's own `find` passes over a folder that it cannot list, and its rows would be missed.
    Names that start with . or _, as the notes of Spark and Dask do, count only if the pattern
    has such a name.
    """
    from fsspec.utils import glob_translate

    parts = pattern.split("/")
    hides = not any(part.startswith((".", "_")) for part in parts)
    found, level, depth = [], [""], 0
    with folder.reading():
        while level:
            depth += 1
            entries = [
                e for e in _entries(folder, level) if not (hides and re.search("(^|/)[._]", e[0]))
            ]
            found += [key for key, is_folder in entries if not is_folder]
            level = [key for key, is_folder in entries if is_folder]
            if not any("**" in part for part in parts[:depth]):
                leads_on = re.compile(glob_translate("/".join(parts[:depth]))).match
                level = list(filter(leads_on, level)) if depth < len(parts) else []
    return sorted(filter(re.compile(glob_translate(pattern)).match, found))


def _entries(root: Location, keys: list[str]) -> list[tuple[str, bool]]:
    """The key of each entry of these folders, and whether it is a folder."""
    answers, entries = ask([(root, key, "ls", {"detail": True}) for key in keys]), {}
    for key, answer in zip(keys, answers, strict=True):
        if isinstance(answer, ABSENT) and not key:
            continue
        if isinstance(answer, Exception):
            raise answer
        for name, is_folder in root.listed(key, answer).items():
            inner = f"{key}/{name}".lstrip("/")
            entries[inner] = is_folder or (root.is_local and os.path.isdir(root.child(inner).path))
    return list(entries.items())
