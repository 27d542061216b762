"""Formats that are copied into scratch as TSV, Parquet or .npy, and then read as those are."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from dkmed.sources.scratch import Scratch, TableFiles
from dkmed.storage import File, Location, peek


@dataclass(frozen=True)
class Copy(File):
    """Messages call it by its original's name. It is deleted when nothing holds it any more."""

    scratch: Scratch | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return File, (self.location, self.head, self.size, self.version)


class Draft(Scratch):
    def __init__(self, parent: str | None):
        super().__init__(parent)
        self.path = os.path.join(self.folder, "copy")

    def finish(self, shown: str) -> Copy:
        location = Location(self.path)
        location.shown = shown
        (file,) = peek([location])
        if file is None:
            raise location.missing()
        return Copy(location, file.head, file.size, file.version, scratch=self)


@contextmanager
def opened(file: File, scratch: str | None) -> Iterator[IO[bytes]]:
    with (
        closing(TableFiles([file], scratch)) as files,
        file.location.reading(),
        files.pages[0].open() as stream,
    ):
        yield stream
