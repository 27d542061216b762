"""A text file as a stream of UTF-8, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.messages import keyword, tell
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import pages_of
from dkmed.storage import File

MAX_LINE_BYTES = 16 << 20
BLOCK_BYTES = 4 << 20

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
    def __init__(self, file: File, options: ReadOptions):
        self.location = location = file.location
        self.magic, self.options = file.head, options
        fix = f"correct {keyword('encoding')}" if options.encoding else None
        self.remedy = (
            f"{fix or 'name its encoding with ' + keyword('encoding')}, or save it as UTF-8"
        )
        self.pages = pages_of(file, options.scratch)
        with location.reading(), ExitStack() as stack:
            head = self._open(stack).read(4096)
        # None until the first byte that is not ASCII tells UTF-8 from Windows-1252.
        self.encoding = _checked(options.encoding) or _marked_encoding(head)
        self.is_transcoded = self.encoding not in (None, "utf-8")
        if not self.is_transcoded and len(re.findall(rb"[\x00-\x08]", head)) > len(head) / 16:
            raise InputError(
                f"{location} is not text, nor another format that dkmed reads",
                f"convert it to CSV or Parquet{options.offer('encoding')}",
            )

    def blocks(self) -> Iterator[bytes]:
        """Runs of bytes in which ASCII stands for itself. `as_utf8` finishes the job."""
        with self.location.reading(), ExitStack() as stack:
            stream = self._open(stack)
            blocks = iter(lambda: stream.read(BLOCK_BYTES), b"")
            if self.is_transcoded:
                blocks = self._transcode(blocks)
            yield next(blocks, b"").removeprefix(codecs.BOM_UTF8)
            yield from blocks

    def as_utf8(self, lines: bytes, offset: int) -> bytes:
        """Whole lines from `offset` in the blocks, in UTF-8 for certain."""
        if self.is_transcoded or lines.isascii():
            return lines
        if self.encoding is None:
            self.encoding = "cp1252" if _is_windows_1252(lines) else "utf-8"
            if self.encoding == "cp1252":
                tell(
                    f"{self.location} is not UTF-8, so it is read as Windows-1252; if its text "
                    f"looks wrong, pass {keyword('encoding')}."
                )
        try:
            text = lines.decode(self.encoding)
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

    def _open(self, stack: ExitStack) -> Any:
        magic = self.magic
        file: Any = stack.enter_context(self.pages.open())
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
