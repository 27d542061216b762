"""Finished work, kept under a digest of everything that went into it.

A file is a NumPy .npz archive of a result's arrays and numbers, in field order. Its name follows
from the data and the pass, so other data or options never find it; its CRCs expose a torn write.
During the read that hashes the data, the parts of a pass are named by the hash of their own rows.
"""

import hashlib
import io
import re
import typing
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from dkmed import batches
from dkmed.algorithms.nodes import Node
from dkmed.batches import Batch
from dkmed.errors import MissingPathError, StorageError
from dkmed.storage import Location

FORMAT = 2
_MEANING = 1  # raise it when a pass comes to give other results for the same fields
_MARKER = "dkmed-checkpoint"
_PART = re.compile(r"(\d+)-(\d+)(-\w+)?\.npz$")


def _leaves(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for item in value:
            yield from _leaves(item)
    elif isinstance(value, Batch):
        yield from batches.to_arrays(value)
    else:
        yield np.asarray("none" if value is None else value)


def _rebuild(kind: Any, leaves: Iterator[np.ndarray]) -> Any:
    if kind in (np.ndarray, Batch):
        return batches.from_arrays(leaves) if kind == Batch else next(leaves)
    if issubclass(kind, tuple):
        return kind(*(_rebuild(hint, leaves) for hint in typing.get_type_hints(kind).values()))
    return kind(next(leaves))


def digest(*values: Any) -> str:
    """Of batches, arrays, numbers, texts and tuples of them."""
    hasher = hashlib.sha256()
    for leaf in _leaves(values):
        hasher.update(f"{leaf.dtype.str}{leaf.shape}".encode())
        hasher.update(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data)
    return hasher.hexdigest()[:40]


@dataclass(frozen=True)
class Checkpoint:
    location: Location
    setting: tuple[Any, ...]  # all that a result depends on but the data and the pass
    scope: str = ""  # a digest of that and of the data, once it is hashed
    is_old: bool = False  # of format 1, which left no note of finished work

    @classmethod
    def open(
        cls, url: str | PathLike, storage_options: dict[str, Any] | None, *setting: Any
    ) -> "Checkpoint":
        checkpoint = cls(Location(url, storage_options), setting)
        with suppress(OSError):  # writing will say what is wrong
            if checkpoint.location.read(_MARKER) == b"format 1\n":
                checkpoint = replace(checkpoint, is_old=True)
        checkpoint._write(_MARKER, f"format {1 if checkpoint.is_old else FORMAT}\n".encode())
        return checkpoint

    def about(self, data: str) -> "Checkpoint":
        return replace(self, setting=(), scope=digest(_MEANING, data, *self.setting))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"setting": ()}  # it may hold a matrix, and only the driver makes names

    def may_hold(self, names: list[str]) -> bool:
        """Whether one of these passes was finished here, on some data of this shape."""
        with self.location.reading():
            return self.is_old or any(self.location.exists(f"{name}.done") for name in names)

    def note_finished(self, names: list[str]) -> None:
        for name in names:
            self._write(f"{name}.done", b"")

    def name(self, step: Any, *where: Any) -> str:
        return f"{type(step).__name__.lower()}-{digest(self.scope or self.setting, step, *where)}"

    def load(self, name: str, kind: Any) -> Any:
        """None if the file is missing or torn."""
        try:
            content = self.location.read(f"{name}.npz") or b""
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                if archive.zip.testzip():  # NumPy skips a CRC if a damaged header ends a read early
                    return None
                arrays = (np.array(archive[f"arr_{i}"]) for i in range(len(archive.files)))
                return _rebuild(kind, arrays)
        except Exception:  # damage shows as almost any error, and the remedy is always to redo it
            return None

    def save(self, name: str, value: Any) -> None:
        with self.location.reading():
            seen = self.location.exists(_MARKER)
        if not seen:  # else this worker would fill a folder of its own, which no resume finds
            raise MissingPathError(
                f"a worker cannot see the checkpoint {self.location}",
                "put it on storage that all workers share",
            )
        content = io.BytesIO()
        np.savez(content, *_leaves(value))
        self._write(f"{name}.npz", content.getvalue())

    def stored_parts(self, names: Iterable[str | None]) -> set[Node]:
        """The nodes for which a task of one of these passes has left its result."""
        with self.location.reading():
            files = [file for name in names if name for file in self.location.names(name)]
        return {Node(int(m[1]), int(m[2])) for m in map(_PART.match, files) if m}

    def entries(self) -> set[str]:
        with self.location.reading():
            return set(self.location.names())

    def discard_parts(self, name: str) -> None:
        with suppress(OSError):
            self.location.remove(name, recursive=True)

    def _write(self, name: str, content: bytes) -> None:
        try:
            self.location.write(name, content)
        except Exception as error:
            cause = getattr(error, "strerror", None) or self.location.describe(error)
            raise StorageError(
                f"cannot write to the checkpoint {self.location} ({cause})",
                "check that it is a writable folder with room",
            ) from None
