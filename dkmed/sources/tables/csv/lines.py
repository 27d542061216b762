"""Cut delimited text into runs of whole rows, which can then be parsed apart."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.tables.csv.text import MAX_LINE_BYTES, TextFile

_LINE_END = re.compile(rb"\r\n|\r|\n")
ALIGNED = "  "  # as a delimiter, any run of spaces
_GAP = re.compile(rb'("[^"]*+(?:""[^"]*+)*+")|(?<![^\r\n]) ++| ++(?![^\r\n])| +(?= )')


class CutInQuote(InputError):
    """Whoever cut the file joins the part to the next."""


class Row(NamedTuple):
    first_line: int  # counted from 0
    end_line: int
    cells: list[str]


class Run(NamedTuple):
    offset: int
    data: bytes


def split_rows(text: str, delimiter: str, keeps_blanks: bool = False) -> Iterator[Row]:
    """The rows that hold anything. Slow, but it knows their lines."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE_BYTES))
    if delimiter == ALIGNED:
        text, delimiter = squeezed(text.encode()).decode(), " "
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 0
    for cells in reader:
        if (keeps_blanks and cells) or not is_filler("".join(cells)):
            yield Row(line, reader.line_num, cells)
        line = reader.line_num


def squeezed(data: bytes) -> bytes:
    """Aligned cells with one space between them, and none at the ends of a line."""
    if b'"' in data:
        return _GAP.sub(rb"\1", data)
    return b"\n".join(b" ".join(line.split()) for line in data.splitlines()) + b"\n"


def is_filler(text: str) -> bool:
    """Nothing but white space, a code fence or the end mark of DOS."""
    return text.strip() in ("", "```", "\x1a")


def first_lines(file: TextFile, skip: int) -> str:
    """The start of the text after `skip` lines, in whole lines."""
    run = next(runs(file, None, skip), Run(0, b""))
    return run.data.decode()


def runs(
    file: TextFile, delimiter: str | None, skip: int, offset: int = 0, stop: int | None = None
) -> Iterator[Run]:
    """Runs of whole rows in UTF-8, after `skip` lines. With no delimiter, quotes do not count."""
    pending = b""
    for block in _ending_in_newline(file.blocks(offset, stop)):
        pending += block
        start = 0
        # A last CR may be the first half of a CRLF.
        while skip and (end := _LINE_END.search(pending, start)):
            if end.group() == b"\r" and end.end() == len(pending):
                break
            start, skip = end.end(), skip - 1
        pending, offset = pending[start:], offset + start
        # Only the first row can be long: the others lie within one block.
        if len(pending) > MAX_LINE_BYTES:
            longest = pending[: MAX_LINE_BYTES + 2]  # with its line end
            if not _end_of_rows(longest, delimiter):
                pending = longest
                break
        cut = 0 if skip else _end_of_rows(pending, delimiter)
        if cut:
            yield Run(offset, file.as_utf8(pending[:cut], offset))
            pending, offset = pending[cut:], offset + cut
    if stop is not None and 0 < len(pending) <= MAX_LINE_BYTES:
        raise CutInQuote("a part ends within a cell")
    if delimiter and b"\n" in pending.replace(b"\r", b"\n"):
        raise InputError(
            f"The row on line {file.line_at(offset)} of {file.location} opens a quote that is not "
            f"closed where its cell ends, or within {MAX_LINE_BYTES >> 20} MB",
            "close it, and double any quote inside a cell",
        )
    if len(pending) > MAX_LINE_BYTES:
        raise InputError(
            f"Line {file.line_at(offset)} of {file.location} is longer than the limit of "
            f"{MAX_LINE_BYTES >> 20} MB",
            "put each item on a line of its own",
        )


def unpad_quotes(data: bytes, delimiter: str) -> bytes:
    """Arrow honours a quote only at the very start of a cell, and people type `a, "b"`."""
    mark = re.escape(delimiter.encode())
    if delimiter == " " or b'"' not in data or b' "' not in data:
        return data
    return re.sub(rb'(?<![^%b\r\n]) *+("[^"]*+(?:""[^"]*+)*+")' % mark, rb"\1", data)


def _ending_in_newline(blocks: Iterator[bytes]) -> Iterator[bytes]:
    last = next(blocks)
    for block in blocks:
        yield last
        last = block
    yield last if last.endswith(b"\n") else last + b"\n"


def _end_of_rows(data: bytes, delimiter: str | None) -> int:
    end = len(data)
    while True:
        cut = data.rfind(b"\n", 0, end) + 1 or data.rfind(b"\r", 0, min(end, len(data) - 1)) + 1
        if delimiter is None or b'"' not in data:
            return cut
        end = _open_quote(data, cut, delimiter.encode())
        if end == cut:
            return cut


def _open_quote(data: bytes, end: int, delimiter: bytes) -> int:
    """Where a quote opens a cell that is not properly closed before `end`; else `end`."""
    text = np.frombuffer(data, np.uint8, end)  # its last byte is a line end
    quotes = np.flatnonzero(text == ord('"'))
    is_edge = np.isin(np.arange(256), list(b'"\r\n' + delimiter))
    if is_edge[text[quotes[::2] - 1]].all() and is_edge[text[quotes[1::2] + 1]].all():
        return int(quotes[-1]) if len(quotes) % 2 else end
    # Some quote is out of place, as in 5" pipe, so they do not simply pair up.
    ends = re.escape(delimiter) + rb"\r\n"
    inside_a_cell = rb'(?<=[^%b])"' % ends
    quoted = rb'"[^"]*+(?:""[^"]*+)*+"(?= *+[%b])' % ends
    # Text after the closing quote is harmless on one line. Over several, rows were swallowed.
    quoted_start = rb'"[^"\r\n]*+(?:""[^"\r\n]*+)*+"'
    pattern = rb'(?:[^"]++|%b|%b|%b)*+' % (inside_a_cell, quoted, quoted_start)
    closed = re.compile(pattern).match(data, 0, end)
    return closed.end() if closed else 0
