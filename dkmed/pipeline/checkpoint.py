"""Finished work, kept under a digest of everything that went into it.

A file is a NumPy .npz archive of a result's arrays and numbers, in field order. Its name follows
from the data and the pass, so other data or options never find it; its CRCs expose a torn write.
"""

import hashlib
import io
import typing
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from typing import Any

import fsspec
import numpy as np

from dkmed.errors import MissingPathError, StorageError

FORMAT = 1  # raise it when a pass comes to give other results for the same fields
_MARKER = "dkmed-checkpoint"


def _leaves(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple):
        for item in value:
            yield from _leaves(item)
    else:
        yield np.asarray("none" if value is None else value)


def _rebuild(kind: Any, leaves: Iterator[np.ndarray]) -> Any:
    if kind is np.ndarray:
        return np.array(next(leaves))
    if issubclass(kind, tuple):
        return kind(*(_rebuild(hint, leaves) for hint in typing.get_type_hints(kind).values()))
    return kind(next(leaves))


def digest(*values: Any) -> str:
    """Of arrays, numbers, texts and tuples of them."""
    hasher = hashlib.sha256()
    for leaf in _leaves(values):
        hasher.update(f"{leaf.dtype.str}{leaf.shape}".encode())
        hasher.update(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8))
    return hasher.hexdigest()[:40]


@dataclass(frozen=True)
class Checkpoint:
    filesystem: Any = field(repr=False)
    folder: str
    scope: str = ""  # a digest of the data and the metric

    @classmethod
    def open(cls, url: str | PathLike, storage_options: dict[str, Any] | None) -> "Checkpoint":
        remote = "://" in fspath(url)
        try:
            checkpoint = cls(
                *fsspec.url_to_fs(fspath(url), **(storage_options or {} if remote else {}))
            )
        except (ImportError, ValueError) as error:
            raise StorageError(f"cannot open the checkpoint's file system: {error}.") from None
        checkpoint._write(_MARKER, f"format {FORMAT}\n".encode())
        return checkpoint

    def scoped(self, *identity: Any) -> "Checkpoint":
        return replace(self, scope=digest(FORMAT, *identity))

    def name(self, step: Any, *where: Any) -> str:
        return f"{type(step).__name__.lower()}-{digest(self.scope, step, *where)}"

    def load(self, name: str, kind: Any) -> Any:
        """None if the file is missing or torn."""
        try:
            content = self.filesystem.cat_file(f"{self.folder}/{name}.npz")
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                return _rebuild(kind, (archive[f"arr_{i}"] for i in range(len(archive.files))))
        except Exception:  # damage shows as almost any error, and the remedy is always to redo it
            return None

    def save(self, name: str, value: Any) -> None:
        content = io.BytesIO()
        np.savez(content, *_leaves(value))
        self._write(f"{name}.npz", content.getvalue())

    def remember(self, name: str, kind: Any, compute: Callable[[], Any]) -> Any:
        if (value := self.load(name, kind)) is None:
            self.filesystem.invalidate_cache()
            if not self.filesystem.exists(f"{self.folder}/{_MARKER}"):
                raise MissingPathError(
                    f"a worker cannot see the checkpoint {self.folder}: put it on storage that all "
                    "workers share."
                )
            self.save(name, value := compute())
        return value

    def discard_parts(self, name: str) -> None:
        self.filesystem.invalidate_cache()
        with suppress(OSError):
            self.filesystem.rm(f"{self.folder}/{name}", recursive=True)

    def _write(self, name: str, content: bytes) -> None:
        path = f"{self.folder}/{name}"
        try:
            if "file" in self.filesystem.protocol:  # object stores have no folders to make
                self.filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.filesystem.pipe_file(path, content)
        except Exception as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise StorageError(
                f"cannot write to the checkpoint {self.folder} ({cause}): check that it is a "
                "writable folder with room."
            ) from None
