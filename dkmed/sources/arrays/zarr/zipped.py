"""A Zarr store in a zip file. The directory is read once, and members are fetched by range."""

import copy
import io
import struct
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from dkmed.sources.arrays.zarr.keys import METADATA_FILES, KeyRange, Keys
from dkmed.storage import Bytes, File, Pages, Span, fetch, ranges

_HEADER = struct.Struct("<4s22xHH")  # a signature, and the lengths of the two fields that follow


class _Member(NamedTuple):
    start: int  # of its header
    end: int  # the start of what follows it
    method: int
    crc: int
    stored_size: int
    size: int


class ZipKeys(Keys):
    def __init__(self, file: File):
        super().__init__(file.location)
        self.file, self.is_local = file, file.location.is_local
        with self.location.reading(), Pages(file).open() as stream:
            archive = zipfile.ZipFile(stream)
        entries = archive.infolist()
        ends = dict(pairwise([*sorted(e.header_offset for e in entries), archive.start_dir]))
        self.members = {
            e.filename: _Member(
                e.header_offset,
                ends[e.header_offset],
                e.compress_type,
                e.CRC,
                e.compress_size,
                e.file_size,
            )
            for e in entries
        }
        self.content_starts: dict[str, int] = {}

    def root(self) -> str | None:
        """Zipping a store's folder, rather than its contents, puts the store one level down."""
        names = (name.rpartition("/") for name in self.members)
        folders = (folder for folder, _, name in names if name in METADATA_FILES[:3])
        return min(folders, key=len, default=None)

    def names(self, folder: str) -> list[str]:
        prefix = f"{folder}/".lstrip("/")
        inside = (name[len(prefix) :] for name in self.members if name.startswith(prefix))
        return sorted({name.partition("/")[0] for name in inside} - {""})

    def below(self, path: str) -> Keys:
        keys = self.only(name for name in self.members if name.startswith(f"{path}/".lstrip("/")))
        keys.is_deflated = any(m.method != zipfile.ZIP_STORED for m in keys.members.values())
        return keys

    def only(self, keys: Iterable[str]) -> "ZipKeys":
        fewer = copy.copy(self)
        fewer.members = {key: self.members[key] for key in keys if key in self.members}
        fewer.content_starts = {}
        return fewer

    def check_archive(self) -> bool:
        self.file.check_seen()
        return True

    def get(self, asked: Sequence[KeyRange]) -> list[Any]:
        present = [one for one in asked if one[0] in self.members]
        self._find_contents({key for key, *span in present if span != [0, None]})
        answers = ranges.try_fetch([self._span(*one) for one in present])
        found = {one: self._content(one, x) for one, x in zip(present, answers, strict=True)}
        return [found.get(one, FileNotFoundError(one[0])) for one in asked]

    def _find_contents(self, keys: set[str]) -> None:
        """Only a member's own header tells where its content starts."""
        starts = {key: self.members[key].start for key in keys if key not in self.content_starts}
        headers = fetch([Span(self.location, at, at + _HEADER.size) for at in starts.values()])
        with self.location.reading():
            for key, header in zip(starts, headers, strict=True):
                self.content_starts[key] = starts[key] + _header_size(header)

    def _span(self, key: str, start: int, end: int | None) -> Span:
        member = self.members[key]
        if (start, end) == (0, None):
            return Span(self.location, member.start, member.end)
        start, end, _ = slice(start, end).indices(member.size)
        return Span(self.location, self.content_starts[key] + start, self.content_starts[key] + end)

    def _content(self, asked: KeyRange, answer: Any) -> Any:
        if isinstance(answer, FileNotFoundError):  # the archive is gone, not the member
            raise self.location.unseen()
        if isinstance(answer, PermissionError):
            raise self.location.denied()
        if isinstance(answer, Exception) or asked[1:] != (0, None):
            return answer
        try:
            return _unzip(self.members[asked[0]], answer)
        except Exception as error:
            return error


def _header_size(content: Bytes) -> int:
    signature, name, extra = _HEADER.unpack_from(content)
    if signature != b"PK\x03\x04":
        raise zipfile.BadZipFile("a member is not where the directory says")
    return _HEADER.size + name + extra


def _unzip(member: _Member, content: Bytes) -> Bytes:
    stored = memoryview(content)[_header_size(content) :][: member.stored_size]
    if member.method == zipfile.ZIP_STORED:
        if zlib.crc32(stored) != member.crc:
            raise zipfile.BadZipFile("bad CRC-32")
        return stored
    entry = zipfile.ZipInfo()
    entry.compress_type, entry.CRC, entry.compress_size, entry.file_size = member[2:]
    return zipfile.ZipExtFile(io.BytesIO(stored), "r", entry).read()
