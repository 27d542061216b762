"""The one way in which anything is copied to scratch."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, Self

import dask.config

from dkmed.errors import StorageError, UnseenInputError
from dkmed.messages import keyword
from dkmed.storage import File, LocalCopy, Location, Pages, peek

_REMEDY = f"point {keyword('scratch')} or Dask's temporary-directory at a folder"


class Spool:
    """A file in a private folder. It goes with this object, or on an error in its `with` block."""

    def __init__(self, parent: str | None):
        parent = parent or dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.parent = os.path.abspath(os.path.expanduser(parent))
        with self.writing():
            self.folder = tempfile.mkdtemp(prefix="dkmed-", dir=self.parent)
        self.path = os.path.join(self.folder, "copy")
        self.discard = weakref.finalize(self, _remove, self.folder, os.getpid())
        self.append(b"")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure:  # whose traceback would keep it
            self.discard()

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"Cannot write a scratch copy of the input in {self.parent} ({error.strerror})",
                f"{_REMEDY} that exists and has room",
            ) from None

    def append(self, content: Any) -> None:
        with self.writing(), open(self.path, "ab") as file:
            file.write(content)

    def finish(self, shown: str | None = None) -> File:
        """Messages call it by its original's name, if that is given."""
        location = Location(self.path)
        location.shown = shown or location.shown
        (file,) = peek([location])
        if file is None:
            raise location.missing()
        return _Copy(location, file.head, file.size, file.version, spool=self)


@dataclass(frozen=True)
class _Copy(File):
    spool: Spool | None = None  # so a graph that holds this file keeps it

    def __reduce__(self) -> tuple[Any, ...]:
        return _Copy, (self.location, self.head, self.size, self.version)

    def check_seen(self) -> None:
        try:
            super().check_seen()
        except UnseenInputError:
            raise UnseenInputError(
                f"A worker cannot see the scratch copy of the input, {self.location.path}, which "
                "is too large to send",
                f"{_REMEDY} that all workers share",
            ) from None


class _KeptPages(LocalCopy):
    def __init__(self, file: File, parent: str | None):
        self.spool = Spool(parent)
        super().__init__(file, self.spool.path)


def pages_of(file: File, scratch: str | None) -> Pages:
    """For a file that is read more than once: a remote one is kept as it arrives."""
    return Pages(file) if file.location.is_local else _KeptPages(file, scratch)


@contextmanager
def opened(file: File, scratch: str | None) -> Iterator[IO[bytes]]:
    pages = pages_of(file, scratch)
    with file.location.reading(), pages.open() as stream:
        yield stream


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child inherits the finalizer
        shutil.rmtree(folder, ignore_errors=True)
