"""An input file as it was first seen, and a way to read it that fetches no byte twice."""

import io
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from dkmed.errors import InputError
from dkmed.storage import ranges, web
from dkmed.storage.location import Location
from dkmed.storage.ranges import Bytes, Span
from dkmed.storage.redaction import is_web
from dkmed.storage.retries import ABSENT, with_retries

_HEAD_BYTES = 256  # any format's signature, and the header of a .npy file of numbers


@dataclass(frozen=True)
class File:
    location: Location
    head: bytes = field(repr=False)
    size: int | None  # a web server need not tell
    version: tuple[Any, ...]  # changes when the file does
    has_ranges: bool = True

    def __str__(self) -> str:
        return str(self.location)

    def check_unchanged(self) -> None:
        (now,) = peek([self.location])
        if now is None:
            raise self.location.missing()
        if (now.size, now.version) != (self.size, self.version):
            raise InputError(f"{self} changed while it was in use", "leave it alone, and run again")

    def check_seen(self) -> None:
        """Whether a worker has this local file. It may be a copy, so its date does not count."""
        if self.location.is_local:
            (now,) = peek([self.location])
            if now is None or (now.size, now.head) != (self.size, self.head):
                raise self.location.unseen()


def peek(locations: Sequence[Location]) -> list[File | None]:
    """Look at many files in one round trip. None stands for a folder, a device or nothing."""
    questions: list[ranges.Question] = []
    for location in locations:
        if is_web(location.path):
            questions.append((location, "", "info", {"head_bytes": _HEAD_BYTES}))
        elif not location.is_local:
            questions.append((location, "", "info", {}))
            questions.append((location, "", "cat_file", {"start": 0, "end": _HEAD_BYTES}))
    answers, files = iter(ranges.ask(questions)), []
    for location in locations:
        with location.reading():
            if location.is_local:
                files.append(_local_file(location))
            else:
                info = next(answers)
                head = None if is_web(location.path) else next(answers)
                files.append(_remote_file(location, info, head))
    return files


def _local_file(location: Location) -> File | None:
    if not os.path.isfile(location.path):
        return None
    stat = os.stat(location.path)
    head = with_retries(lambda: ranges.read_local(location.path, 0, _HEAD_BYTES))
    return File(location, head, stat.st_size, (stat.st_mtime_ns,))


def _remote_file(location: Location, info: Any, head: Any) -> File | None:
    if isinstance(info, ABSENT):
        return None
    if isinstance(info, Exception):
        raise info
    if info["type"] == "directory":
        return None
    head = b"" if info["size"] == 0 else info.get("head", head)
    if isinstance(head, Exception):
        raise head
    version = (info.get("mtime"), info.get("ETag"))
    has_ranges = info.get("partial", True) and info["size"] is not None
    return File(location, head[:_HEAD_BYTES], info["size"], version, has_ranges)


class Pages:
    """Opens a file. Of a remote one, it keeps what was read in memory: this is for metadata."""

    page_bytes = 16 << 10  # holds a few nodes of an HDF5 index, or a small zip's directory
    pages_ahead = 1

    def __init__(self, file: File):
        self.file = file
        self.kept: dict[int, Bytes] = {}

    def open(self) -> IO[bytes]:
        if self.file.location.is_local:
            self.file.check_unchanged()
            return open(self.file.location.path, "rb")
        if self.file.size is None:
            raise web.NoRangesError
        return _PagedFile(self, self.file.size)  # type: ignore[return-value]

    def read(self, start: int, end: int) -> bytes:
        size = self.page_bytes
        first, last = start // size, -(-end // size)
        if any(page not in self.kept for page in range(first, last)):
            self._load(range(first, max(last, first + self.pages_ahead)))
        return self._kept_bytes(start, end)

    def _load(self, pages: range) -> None:
        _load_together([(self, page) for page in pages])

    def _keep(self, page: int, content: Bytes) -> None:
        self.kept[page] = content

    def _kept_bytes(self, start: int, end: int) -> bytes:
        first, skipped = divmod(start, self.page_bytes)
        pages = range(first, -(-end // self.page_bytes))
        return b"".join(self.kept[page] for page in pages)[skipped : skipped + end - start]


class LocalCopy(Pages):
    """Keeps what was read of a remote file at `path`: this is for a file that is read again."""

    page_bytes = 1 << 20
    pages_ahead = 32  # eight requests at once

    def __init__(self, file: File, path: str):
        super().__init__(file)
        self.path = path
        open(path, "wb").close()

    def open(self) -> IO[bytes]:
        if self.file.has_ranges:
            return io.BufferedReader(super().open())  # type: ignore[type-var]
        if not self.kept:
            with_retries(self._download)
            self.kept[0] = b""
        return open(self.path, "rb")

    def _download(self) -> None:
        filesystem, path = self.file.location.filesystem()
        options = {"block_size": 0} if is_web(path) else {}  # as one stream
        with filesystem.open(path, "rb", **options) as remote, open(self.path, "wb") as local:
            shutil.copyfileobj(remote, local, self.page_bytes)

    def _load(self, pages: range) -> None:
        super()._load(pages)
        try:
            self.file.check_unchanged()
        except BaseException:
            self.kept.clear()  # the pages may be of two versions
            raise

    def _keep(self, page: int, content: Bytes) -> None:
        with open(self.path, "r+b") as copy:
            copy.seek(page * self.page_bytes)
            copy.write(content)
        self.kept[page] = b""

    def _kept_bytes(self, start: int, end: int) -> bytes:
        return ranges.read_local(self.path, start, end)


def load_ends(files: Sequence[Pages]) -> None:
    """Fetch the last page of many files together, ahead of reading their footers in turn."""
    ends = [
        (pages, (pages.file.size - 1) // pages.page_bytes)
        for pages in files
        if pages.file.size and pages.file.has_ranges and not pages.file.location.is_local
    ]
    for first in range(0, len(ends), ranges.MOST_AT_ONCE):
        _load_together(ends[first : first + ranges.MOST_AT_ONCE])


def _load_together(wanted: Sequence[tuple[Pages, int]]) -> None:
    spans = {}
    for pages, page in wanted:
        start, size = page * pages.page_bytes, pages.file.size or 0
        if page not in pages.kept and start < size:
            spans[pages, page] = Span(
                pages.file.location, start, min(start + pages.page_bytes, size)
            )
    for (pages, page), content in zip(spans, ranges.fetch(list(spans.values())), strict=True):
        with pages.file.location.failures("keep a scratch copy of"):
            pages._keep(page, content)


class _PagedFile(io.RawIOBase):
    def __init__(self, pages: Pages, size: int):
        self.pages, self.size, self.position = pages, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = max(0, min(len(buffer), self.size - self.position))
        if count:
            memoryview(buffer)[:count] = self.pages.read(self.position, self.position + count)
        self.position += count
        return count

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position
