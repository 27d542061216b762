"""A file or a folder, local or remote, and the keys below it."""

import copy
import glob
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import unquote

from dkmed.errors import InputError, MissingPathError, StorageError, UnseenInputError, UserError
from dkmed.storage import paths
from dkmed.storage.redaction import is_web, redacted, shown_url
from dkmed.storage.retries import ABSENT, with_retries

PathOrUrl = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None


class Location:
    """A local path, made absolute so that a worker finds it, or a URL with its options.

    Its text is safe to show. Its methods retry, and then raise the store's own errors, which may
    quote secrets: call them within `reading` or `failures`.
    """

    def __init__(self, path: PathOrUrl, storage_options: StorageOptions = None):
        text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
        if not text:
            raise InputError("The path is empty or not a text", "give a path or a URL")
        local = paths.local_path(text)
        self.is_local = local is not None
        self.path = local or text
        self.shown = local or shown_url(text)
        self.storage_options = {} if local else dict(storage_options or {})

    @classmethod
    def resolved(cls, path: PathOrUrl, storage_options: StorageOptions = None) -> "Location":
        """For what is replaced by renaming, which must happen to a link's target, not the link."""
        location = cls(path, storage_options)
        if not location.is_local:
            return location.standing_at(location.path.rstrip("/"))
        location.shown = os.fspath(path)
        return location.standing_at(os.path.realpath(location.path))

    def __repr__(self) -> str:
        return self.shown

    @property
    def name(self) -> str:
        """The last part of the path in lower case, to tell the format by."""
        return paths.with_slashes(self.shown, self.is_local).rstrip("/").rpartition("/")[2].lower()

    def child(self, key: str) -> "Location":
        return Location(paths.join(self.path, key, self.is_local), self.storage_options)

    def sibling(self, name: str) -> "Location":
        if self.is_local:
            return Location(paths.system.join(paths.system.dirname(self.path), name))
        address, query = paths.split_query(self.path)
        return Location(f"{address.rpartition('/')[0]}/{name}{query}", self.storage_options)

    def standing_at(self, path: PathOrUrl) -> "Location":
        """Another place that messages call by this one's name, such as its draft."""
        moved = copy.copy(self)
        moved.path = os.fspath(path)
        return moved

    def as_inside(self, suffix: str) -> list[tuple["Location", str]]:
        """Each way to read this as a file whose name ends in `suffix`, and a key inside it."""
        splits = paths.splits_at(self.path, self.is_local, suffix)
        return [(Location(outer, self.storage_options), key) for outer, key in splits]

    def as_pattern(self) -> tuple["Location", str] | None:
        """A folder and a glob pattern below it, if the path can be read as that."""
        split = paths.split_pattern(self.path, self.is_local)
        return (Location(split[0], self.storage_options), split[1]) if split else None

    def is_within(self, other: "Location") -> bool:
        """Whether this is `other` or lies below it, by any name."""
        inner, outer = (
            paths.with_slashes(os.path.realpath(x.path), True) if x.is_local else x.shown
            for x in (self, other)
        )
        with suppress(OSError):
            if os.path.samefile(inner, outer):
                return True
        return f"{inner}/".startswith(outer.rstrip("/") + "/")

    def would_read(self, other: "Location") -> bool:
        """Whether an input at this path, pattern or file with a key after it takes in `other`."""
        if other.is_within(self) or self.is_within(other):
            return True
        if not (pattern := self.as_pattern()) or not other.is_within(pattern[0]):
            return False
        from fsspec.utils import glob_translate

        below = os.path.relpath(
            *(os.path.realpath(x.path) if x.is_local else x.path for x in (other, pattern[0]))
        )
        return re.match(glob_translate(pattern[1]), below.replace(os.sep, "/")) is not None

    def filesystem(self, key: str = "") -> tuple[Any, str]:
        """fsspec's file system, and the path of `key` in it."""
        if self.is_local:
            from fsspec.implementations.local import LocalFileSystem

            return LocalFileSystem(), paths.join(self.path, key, True)
        from fsspec.core import url_to_fs

        try:
            filesystem, root = url_to_fs(self.path, **self.storage_options)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(
                f"Cannot open {self} ({self.describe(error)})",
                "check the URL and the storage options, and install the package for its protocol, "
                "such as s3fs",
            ) from None
        filesystem.invalidate_cache()  # other processes write here too
        return filesystem, paths.join(root, key, False)

    def zarr_store(self, *, read_only: bool) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if self.is_local:
            return LocalStore(self.path, read_only=read_only)
        return FsspecStore.from_url(self.path, self.storage_options or None, read_only=read_only)

    def kind(self, key: str = "") -> str | None:
        """One of "file", "directory" and "other", or None if nothing is there."""
        filesystem, path = self.filesystem(key)
        path = os.path.realpath(path) if self.is_local else path
        try:
            # Not `exists`, which on most file systems says False when access fails.
            info = with_retries(lambda: filesystem.info(path))
        except ABSENT:
            return None
        return info["type"] if info["type"] in ("file", "directory") else "other"

    def exists(self, key: str = "") -> bool:
        return self.kind(key) is not None

    def read(self, key: str = "") -> bytes | None:
        """None if there is no such file."""
        filesystem, path = self.filesystem(key)
        try:
            return with_retries(lambda: filesystem.cat_file(path))
        except (*ABSENT, IsADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        filesystem, path = self.filesystem(key)
        if self.is_local:  # object stores have no folders to make
            os.makedirs(paths.system.dirname(path), exist_ok=True)
        with_retries(lambda: filesystem.pipe_file(path, content))

    def names(self, key: str = "") -> list[str]:
        """What lies directly in a folder; nothing if there is no such folder."""
        filesystem, path = self.filesystem(key)
        try:
            entries = with_retries(lambda: filesystem.ls(path, detail=True))
        except ABSENT:
            return []
        return sorted(self.listed(key, entries))

    def listed(self, key: str, entries: list[dict[str, Any]]) -> dict[str, bool]:
        """From fsspec's listing of a folder, each name in it and whether that is a folder."""
        filesystem, path = self.filesystem(key)
        root = filesystem._strip_protocol(path).rstrip("/") + "/"  # with slashes on Windows too
        names = {}
        for entry in entries:
            name = entry["name"].removeprefix(root).removeprefix("./").rstrip("/")
            # A store may list the folder itself, and a web page links to all sorts of things.
            if name in ("", ".", "..") or "/" in name or (is_web(path) and name[0] in "?#"):
                continue
            names[unquote(name) if is_web(path) else name] = entry["type"] == "directory"
        return names

    def remove(self, key: str = "", *, recursive: bool = False) -> None:
        """Delete a file, or with `recursive` a folder, if it is there."""
        filesystem, path = self.filesystem(key)
        with suppress(*ABSENT):
            if not recursive:
                with_retries(lambda: filesystem.rm_file(path))
            elif self.is_local:
                shutil.rmtree(path)
            elif glob.has_magic(path):  # `rm` would take it for a pattern, and delete its matches
                for file in with_retries(lambda: filesystem.find(path)):
                    with_retries(lambda: filesystem.rm_file(file))  # noqa: B023
            else:
                with_retries(lambda: filesystem.rm(path, recursive=True))

    @contextmanager
    def replacing(self) -> Iterator[IO[bytes]]:
        """A file to write, which takes this one's place whole at the end, or not at all."""
        draft = self.sibling(f".{self.name[:100]}.{secrets.token_hex(6)}.partial")
        filesystem, path = draft.filesystem()
        try:
            with filesystem.open(path, "wb") as file:
                yield file
                if self.is_local:
                    file.flush()
                    os.fsync(file.fileno())
            (os.replace if self.is_local else filesystem.mv)(path, self.filesystem()[1])
        except BaseException:
            with suppress(Exception):  # the first failure is the one to report
                draft.remove()
            raise

    def describe(self, error: BaseException) -> str:
        """Another library's error on one line, with nothing secret left in it."""
        text = redacted(str(error), self.path, self.storage_options)
        return text.rstrip(".") or type(error).__name__

    def missing(self) -> MissingPathError:
        return MissingPathError(f"{self} does not exist", "check the path")

    def denied(self) -> StorageError:
        return StorageError(
            f"Access to {self} is denied",
            "check your credentials, and the path, as some servers say the same of a file that is "
            "not there",
        )

    def unseen(self) -> UnseenInputError:
        return UnseenInputError(
            f"A worker cannot see {self} as it was when the job began",
            "keep the input unchanged, on storage that every worker reaches by the same path",
        )

    def unseen_output(self) -> MissingPathError:
        return MissingPathError(
            f"A worker cannot see {self}, where it is to write",
            "choose a path on storage that every worker shares",
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn the errors of reading an input into ours, dropping a chain that may hold secrets."""
        try:
            yield
        except (UserError, MemoryError):
            raise
        except FileNotFoundError:
            raise self.missing() from None
        except Exception as error:
            if isinstance(error, PermissionError) and not self.is_local:
                raise self.denied() from None
            raise StorageError(
                f"Cannot read {self} ({self.describe(error)})",
                "check that it is whole and that you have access to it",
            ) from None

    @contextmanager
    def failures(self, action: str, kind: type[Exception] = Exception) -> Iterator[None]:
        """Turn the errors of using a place that dkmed writes into a StorageError."""
        try:
            yield
        except (UserError, MemoryError):
            raise
        except kind as error:
            code = error.errno if isinstance(error, OSError) else None
            reason = os.strerror(code) if isinstance(code, int) else type(error).__name__
            if status := getattr(error, "status", None):
                reason = f"HTTP {status}"
            # A client library's own message may quote the URL or the keys, so it is dropped.
            raise StorageError(
                f"Cannot {action} {self} ({reason}); check the path, the access rights and the "
                "free space."
            ) from (error if self.is_local else None)
