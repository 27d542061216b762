"""A private folder for scratch files."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import dask.config

from dkmed.errors import StorageError, keyword
from dkmed.storage import File, LocalCopy, Pages

REMEDY = f"point {keyword('scratch')} or Dask's temporary-directory at a folder"


class Scratch:
    """The folder goes with `discard`, with this object, or when the process ends."""

    def __init__(self, parent: str | None):
        parent = parent or dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        self.parent = os.path.abspath(os.path.expanduser(parent))
        with self.writing():
            self.folder = tempfile.mkdtemp(prefix="dkmed-", dir=self.parent)
        self.discard = weakref.finalize(self, _remove, self.folder, os.getpid())

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"Cannot write a scratch copy of the table in {self.parent} ({error.strerror}): "
                f"{REMEDY} that exists and has room."
            ) from None


class TableFiles:
    """The files of a table, which is read more than once. Remote ones are kept as they arrive."""

    def __init__(self, files: Sequence[File], parent: str | None):
        self.scratch: Scratch | None = None
        self.pages = [Pages(file) for file in files]
        for number, file in enumerate(files):
            if not file.location.is_local:
                self.scratch = self.scratch or Scratch(parent)
                with self.scratch.writing():
                    path = os.path.join(self.scratch.folder, str(number))
                    self.pages[number] = LocalCopy(file, path)

    def close(self) -> None:
        if self.scratch is not None:
            self.scratch.discard()


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child inherits the finalizer
        shutil.rmtree(folder, ignore_errors=True)
