"""A text file as a stream of UTF-8, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.messages import keyword, tell
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import pages_of
from dkmed.storage import File, Span, Stretches, fetch

MAX_LINE_BYTES = 16 << 20
BLOCK_BYTES = 4 << 20

_HEAD_BYTES, _LOOKS_AT_ONCE = 4096, 256

_PACKED = re.compile(
    rb"PK\x03\x04|\x1f\x8b|BZh[1-9]1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18"
)
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has accents here and there; other scripts are long runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


class TextFile:
    first_bytes = MAX_LINE_BYTES  # the most in its first block

    def __init__(self, file: File, options: ReadOptions, stays: bool = False):
        """Unless it `stays` where it is, a remote file is kept in scratch as it arrives."""
        self.location, self.magic, self.size, self.options = (
            file.location,
            file.head,
            file.size,
            options,
        )
        fix = f"correct {keyword('encoding')}" if options.encoding else None
        self.remedy = (
            f"{fix or 'name its encoding with ' + keyword('encoding')}, or save it as UTF-8"
        )
        is_kept = not (stays or file.location.is_local)
        self.stretches = Stretches(file, pages_of(file, options.scratch) if is_kept else None)
        # None until its mark, or the first byte that is not ASCII, tells.
        self.encoding = _checked(options.encoding)

    @cached_property
    def is_transcoded(self) -> bool:
        with self.location.reading(), ExitStack() as stack:
            head = self._open(stack, 0, _HEAD_BYTES).read(_HEAD_BYTES)
        self.encoding = self.encoding or _marked_encoding(head)
        if self.encoding not in (None, "utf-8"):
            return True
        if len(re.findall(rb"[\x00-\x08]", head)) > len(head) / 16:
            raise InputError(
                f"{self.location} is not text, nor another format that dkmed reads",
                f"convert it to CSV or Parquet{self.options.offer('encoding')}",
            )
        return False

    def can_be_cut(self) -> bool:
        """Whether its blocks are the file's own bytes."""
        return not (_PACKED.match(self.magic) or self.is_transcoded)

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        """Runs of bytes in which ASCII stands for itself. `as_utf8` finishes the job.

        Only a file that can be cut takes a start or a stop.
        """
        is_transcoded = self.is_transcoded
        with self.location.reading(), ExitStack() as stack:
            blocks = self._raw_blocks(
                stack, start and start + self._mark, stop and stop + self._mark
            )
            if is_transcoded:
                blocks = self._transcode(blocks)
            yield next(blocks, b"").removeprefix(b"" if start else codecs.BOM_UTF8)
            yield from blocks

    def looks(self, offsets: Sequence[int], size: int) -> Iterator[bytes]:
        """So many bytes at each of these offsets in the blocks."""
        for lo in range(0, len(offsets), _LOOKS_AT_ONCE):
            starts = [at + self._mark for at in offsets[lo : lo + _LOOKS_AT_ONCE]]
            spans = [Span(self.location, at, min(at + size, self.size or 0)) for at in starts]
            yield from map(bytes, fetch(spans))

    def settle(self, encoding: str | None) -> None:
        if self.encoding is None and encoding == "cp1252":
            tell(
                f"{self.location} is not UTF-8, so it is read as Windows-1252; if its text "
                f"looks wrong, pass {keyword('encoding')}."
            )
        self.encoding = self.encoding or encoding

    def as_utf8(self, lines: bytes, offset: int) -> bytes:
        """Whole lines from `offset` in the blocks, in UTF-8 for certain."""
        if self.is_transcoded or lines.isascii():
            return lines
        if self.encoding is None:
            self.settle("cp1252" if _is_windows_1252(lines) else "utf-8")
        try:
            text = lines.decode(self.encoding or "")
        except UnicodeDecodeError as error:
            raise InputError(
                f"Line {self.line_at(offset + error.start)} of {self.location} is not "
                f"{self.encoding} text",
                f"{self.remedy}",
            ) from None
        return lines if self.encoding == "utf-8" else text.encode()

    def line_at(self, offset: int) -> int:
        """Counted only when a message needs it, to keep the usual reading fast."""
        line, before = 1, b""
        for block in self.blocks():
            part = block[:offset]
            line += part.count(b"\n") + part.count(b"\r") - (before + part).count(b"\r\n")
            offset, before = offset - len(part), block[-1:]
            if not offset:
                break
        return line

    def _transcode(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from map(str.encode, codecs.iterdecode(blocks, self.encoding or "utf-8"))
        except UnicodeError:
            raise InputError(
                f"{self.location} is not {self.encoding} text throughout", f"{self.remedy}"
            ) from None

    @property
    def _mark(self) -> int:
        return len(codecs.BOM_UTF8) * self.magic.startswith(codecs.BOM_UTF8)

    def _raw_blocks(self, stack: ExitStack, start: int, stop: int | None) -> Iterator[bytes]:
        stream = self._open(stack, start, stop)
        size = BLOCK_BYTES if start else min(BLOCK_BYTES, self.first_bytes)
        while block := stream.read(size if stop is None else min(size, stop - start)):
            yield block
            start, size = start + len(block), BLOCK_BYTES

    def _open(self, stack: ExitStack, start: int, stop: int | None) -> Any:
        magic = self.magic
        stretch = start, stop if stop and not _PACKED.match(magic) else self.size or 0
        file: Any = stack.enter_context(self.stretches.open([stretch], BLOCK_BYTES * bool(start)))
        file.seek(start)
        if magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            file = archive.open(self._only_member(archive))
        elif magic.startswith(b"\x1f\x8b"):
            file = gzip.GzipFile(fileobj=file)
        elif re.match(rb"BZh[1-9]1AY&SY", magic):
            file = bz2.BZ2File(file)
        elif magic.startswith(b"\xfd7zXZ"):
            file = lzma.LZMAFile(file)  # noqa: SIM115
        elif codec := {b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}.get(magic[:4]):
            file = pa.CompressedInputStream(file, codec)
        return stack.enter_context(file)

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__)", name)]
        if len(names) != 1:
            raise InputError(
                f"{self.location} holds {len(names)} files and no Zarr array",
                "unpack it and name one table",
            )
        return names[0]


def _checked(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(
            f"There is no encoding {encoding!r}", "give a name such as utf-8 or cp1251"
        ) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and 0 not in head[low::2]:
            return encoding
    return None


def _is_windows_1252(lines: bytes) -> bool:
    has_utf8 = not lines.decode("utf-8", errors="ignore").isascii()
    return not has_utf8 and not _NOT_WESTERN.search(lines)
