"""Where a store lives: a local folder or an fsspec URL, with its secrets kept out of sight."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from dkmed.errors import InputError, StorageError, UserError

PathOrUrl = str | os.PathLike[str]

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")
_LOCAL_PREFIXES = ("file://", "local://")


@dataclass(frozen=True)
class Location:
    address: str = field(repr=False)  # an absolute path, or a URL
    shown: str  # what messages call it
    is_local: bool
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, path: PathOrUrl, storage_options: dict[str, Any] | None = None) -> "Location":
        text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
        if not text:
            raise InputError("The result's path is empty or not a text; give a path or a URL.")
        if text.startswith(_LOCAL_PREFIXES):
            text = LocalFileSystem._strip_protocol(text)
        if _URL.match(text):
            shown = re.sub(r"[?#].*", "", re.sub(r"://.*@", "://", text))
            return cls(text.rstrip("/"), shown, False, storage_options or None)
        return cls(os.path.realpath(os.path.expanduser(text)), text, True)

    def filesystem(self) -> tuple[fsspec.AbstractFileSystem, str]:
        """The file system, and this location's path in it."""
        if self.is_local:
            return LocalFileSystem(), self.address
        try:
            filesystem, root = fsspec.url_to_fs(self.address, **(self.storage_options or {}))
        except (ImportError, TypeError, ValueError):
            raise InputError(
                f"fsspec cannot open {self.shown}; check the URL and the storage options, and "
                "install the package for its protocol (s3fs for s3://)."
            ) from None
        filesystem.invalidate_cache()  # other processes write here too
        return filesystem, root

    def store(self, *, read_only: bool) -> Store:
        if self.is_local:
            return LocalStore(self.address, read_only=read_only)
        return FsspecStore.from_url(self.address, self.storage_options, read_only=read_only)

    def exists(self, key: str = "") -> bool:
        filesystem, root = self.filesystem()
        try:
            # Not `exists`, which on most file systems says False when access fails.
            filesystem.info(f"{root}/{key}" if key else root)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def read(self, key: str) -> bytes | None:
        filesystem, root = self.filesystem()
        try:
            return filesystem.cat_file(f"{root}/{key}")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        filesystem, root = self.filesystem()
        filesystem.pipe_file(f"{root}/{key}", content)

    @contextmanager
    def failures(self, action: str) -> Iterator[None]:
        """Turn whatever the storage layer raises into a StorageError."""
        try:
            yield
        except (UserError, MemoryError):
            raise
        except Exception as error:
            code = error.errno if isinstance(error, OSError) else None
            reason = os.strerror(code) if isinstance(code, int) else type(error).__name__
            # A client library's own message may quote the URL or the keys, so it is dropped.
            raise StorageError(
                f"Cannot {action} {self.shown} ({reason}); check the path, the access rights and "
                "the free space."
            ) from (error if self.is_local else None)
