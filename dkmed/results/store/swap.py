"""Build a local folder beside its target, then put it in place, safely against a kill."""

import ctypes
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def set_aside_path(target: Path) -> Path:
    """Where the earlier folder waits between two renames, if the two cannot be made one."""
    return target.with_name(f"{target.name}.dkmed-previous")


def recover(target: Path) -> None:
    """Put back a folder that a kill left set aside."""
    if not target.exists() and set_aside_path(target).is_dir():
        set_aside_path(target).rename(target)


@contextmanager
def draft_beside(target: Path) -> Iterator[Path]:
    """A new, empty folder. Whatever is at its path afterwards is deleted."""
    target.parent.mkdir(parents=True, exist_ok=True)
    _delete_abandoned_drafts(target)
    draft = target.with_name(f".{target.name}.dkmed-{secrets.token_hex(6)}")
    draft.mkdir()
    try:
        with _lock(draft):
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def put_in_place(draft: Path, target: Path, *, replace: bool) -> None:
    """Move `draft` to `target`. A replaced folder ends up at the path of `draft`."""
    set_aside = set_aside_path(target)
    shutil.rmtree(set_aside, ignore_errors=True)  # left by a kill just after the second rename
    if not replace:
        draft.rename(target)
    elif not _exchange(draft, target):
        try:
            target.rename(set_aside)
            draft.rename(target)
        finally:
            recover(target)
        set_aside.rename(draft)
    sync(target.parent)


def sync(path: str | Path) -> None:
    """Flush a file, or a folder's list of names, to the disk."""
    if os.path.isdir(path):
        with suppress(OSError):  # Windows and some network mounts cannot flush a folder
            _flush(path, os.O_RDONLY)
    else:
        _flush(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)


def sync_tree(root: str | Path) -> None:
    for folder, _, names in os.walk(root):
        for name in names:
            sync(os.path.join(folder, name))
        sync(folder)


def _flush(path: str | Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step. False where the system or the file system cannot."""
    if sys.platform != "linux":
        return False
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    return renameat2 is not None and (
        renameat2(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0
    )


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Try for a lock that ends with this process, and say whether it was had."""
    if sys.platform == "win32":
        yield False
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        locked = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        yield locked
    finally:
        os.close(descriptor)


def _delete_abandoned_drafts(target: Path) -> None:
    pattern = re.compile(rf"\.{re.escape(target.name)}\.dkmed-[0-9a-f]{{12}}")
    for path in target.parent.iterdir():
        if pattern.fullmatch(path.name):
            with suppress(OSError), _lock(path) as abandoned:
                if abandoned:
                    shutil.rmtree(path)
