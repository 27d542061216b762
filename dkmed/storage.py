"""Paths and URLs: reaching them, retrying them, and naming them without their secrets."""

import io
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, TypeVar

from dkmed.errors import InputError, MissingPathError, StorageError, UserError

T = TypeVar("T")
StorageOptions = Mapping[str, Any] | None

RETRY_PAUSES = (0.05, 0.2, 0.8)
_LASTING = (UserError, MemoryError, FileNotFoundError, PermissionError, ImportError)
_URL_LOGIN = re.compile(r"(?<=://)(?:[^/\s:]*:(?![0-9]+/)\S*|[^/\s]*)@")
_URL_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*")


def with_retries(attempt: Callable[[], T]) -> T:
    # Each store has its own exceptions, and a cut-off download looks like a decoding error.
    for pause in RETRY_PAUSES:
        try:
            return attempt()
        except _LASTING:
            raise
        except Exception:
            time.sleep(pause)
    return attempt()


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)


def _without_url_secrets(text: str) -> str:
    return _URL_QUERY.sub(r"\1", _URL_LOGIN.sub("", text))


class _RetryingFile(io.RawIOBase):
    """fsspec moves a file's position only after a read succeeds, so a read can be repeated."""

    def __init__(self, file: Any):
        self.file = file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = with_retries(lambda: self.file.read(len(buffer)))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self.file.seek(offset, whence)

    def tell(self) -> int:
        return self.file.tell()

    def close(self) -> None:
        self.file.close()
        super().close()


class Location:
    """A local path, made absolute so that a worker finds it, or a URL with its options."""

    def __init__(self, path: str | os.PathLike[str], storage_options: StorageOptions = None):
        text = os.fspath(path).removeprefix("file://")
        self.is_local = "://" not in text
        self.path = os.path.abspath(os.path.expanduser(text)) if self.is_local else text
        self.storage_options = {} if self.is_local else dict(storage_options or {})

    def __repr__(self) -> str:
        return self.path if self.is_local else _without_url_secrets(self.path)

    @property
    def name(self) -> str:
        """The last part of the path in lower case, to tell the format by."""
        return os.path.basename(str(self).rstrip("/")).lower()

    def filesystem(self) -> tuple[Any, str]:
        if self.is_local:
            from fsspec.implementations.local import LocalFileSystem

            return LocalFileSystem(), self.path
        from fsspec.core import url_to_fs

        try:
            return url_to_fs(self.path, **self.storage_options)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(
                f"Cannot open {self} ({self.describe(error)}): check the URL and the storage "
                "options, and install the package for its protocol, such as s3fs."
            ) from None

    def child(self, relative_path: str) -> "Location":
        return Location(
            f"{self.path.rstrip('/')}/{relative_path.lstrip('/')}", self.storage_options
        )

    def open(self, in_order: bool = False) -> IO[bytes]:
        """`in_order` promises no seeking, which not every web server allows."""
        if self.is_local:
            return open(self.path, "rb")
        filesystem, path = self.filesystem()
        options = {"block_size": 0} if in_order and self.path.startswith("http") else {}
        file = with_retries(lambda: filesystem.open(path, "rb", **options))
        return io.BufferedReader(_RetryingFile(file))

    def head(self, size: int) -> bytes:
        with self.reading(), self.open(in_order=True) as file:
            return file.read(size)

    def stamp(self) -> tuple[Any, ...]:
        """Something that changes when the file does."""
        filesystem, path = self.filesystem()
        with self.reading():
            info = with_retries(lambda: filesystem.info(path))
        return info.get("size"), info.get("mtime"), info.get("ETag")

    def check_unchanged(self, stamp: tuple[Any, ...]) -> None:
        if self.stamp() != stamp:
            raise InputError(f"{self} changed while it was in use: leave it alone, and run again.")

    def describe(self, error: BaseException) -> str:
        """Another library's error on one line, with nothing secret left in it."""
        text = " ".join(_without_url_secrets(str(error)).split()) or type(error).__name__
        in_url = _URL_LOGIN.findall(self.path) + self.path.split("?")[1:]
        parts = [part for found in in_url for part in re.split("[:@&/]", found)]
        for secret in sorted([*_texts_in(self.storage_options), *parts], key=len, reverse=True):
            if len(secret) > 3:
                text = text.replace(secret, "***")
        return text.rstrip(".")

    def missing(self) -> MissingPathError:
        return MissingPathError(f"{self} does not exist: check the path.")

    def unseen(self) -> MissingPathError:
        return MissingPathError(
            f"A worker cannot see {self} as it was when the job began: keep the input unchanged, "
            "on storage that every worker reaches by the same path."
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn a store's own exceptions into ours, dropping a chain that may hold secrets."""
        try:
            yield
        except (UserError, MemoryError):
            raise
        except FileNotFoundError:
            raise self.missing() from None
        except Exception as error:
            raise StorageError(
                f"Cannot read {self} ({self.describe(error)}): check that it is whole and that "
                "you have access to it."
            ) from None
