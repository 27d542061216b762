"""What openpyxl does not tell of a sheet that it reads row by row."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from openpyxl.utils import range_boundaries

from dkmed.sources.view import STEP_BYTES

_MERGE = re.compile(rb"""mergeCell [^>]*ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)"
    rb"\s*(<(?:\w+:)?v\b[^>]*>([^<]*))?"
)


class Hidden(NamedTuple):
    merged: list[tuple[int, int, int, int]]  # left, top, right and bottom, counted from 1
    uncalculated: dict[int, str]  # for a column, counted from 0, its first such formula's cell


def hidden_in(archive: zipfile.ZipFile, path: str, skip_rows: int) -> Hidden:
    merged, empty, zeros, has_value = [], dict[int, str](), dict[int, str](), False
    for block in _whole_rows(archive.open(path)):
        merged += [range_boundaries(ref.decode()) for ref in _MERGE.findall(block)]
        for attributes, tag, value in _FORMULA.findall(block):
            ref = found[1].decode() if (found := re.search(rb"\br=.(\w+)", attributes)) else "A1"
            column, row, *_ = range_boundaries(ref)
            is_saved = value.strip() or (tag and re.search(rb"\bt=.str", attributes))
            has_value |= bool(is_saved) and value != b"0"
            if row > skip_rows:
                (zeros if is_saved else empty).setdefault(column - 1, ref)
    # XlsxWriter stores 0 for each formula, and asks for all to be calculated on opening.
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    is_put_off = any(re.search(rb"fullCalcOnLoad=.(1|true)", book) for book in books)
    return Hidden(merged, (zeros if is_put_off and not has_value else {}) | empty)


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := stream.read(STEP_BYTES):
        rows, end, rest = (rest + block).rpartition(b"row>")
        yield rows + end
    yield rest
