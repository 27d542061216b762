"""What the formats of records share: numbered lines, and a table that knows them."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.tables.arrow import as_parquet
from dkmed.sources.tables.csv.lines import runs
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.parquet import ParquetTable
from dkmed.sources.tables.table import Kind, rows_by_piece

_PART_VALUES = 1 << 20  # that are held before they are written

Lines = Iterator[tuple[int, str]]
# A record's line, about how many values it has, and its cells.
Record = tuple[int, int, dict[str, Any]]


def filled_lines(text: TextFile) -> Lines:
    """Each without its padding, and with its number."""
    number = text.options.skip_rows or 0
    for run in runs(text, None, number):
        for line in run.data.splitlines():
            number += 1
            if line := line.strip():
                yield number, line.decode()


def bad_line(label: object, number: int, fault: str, remedy: str) -> InputError:
    return InputError(f"Line {number} of {label} {fault}", remedy)


class RecordTable(ParquetTable):
    """It is read through a copy as Parquet. `names` are the columns that name a record."""

    has_lines = has_channels = True

    def __init__(
        self, given: Files, options: ReadOptions, parse: Callable[[Lines, str], Iterator[Record]],
        noun: str = "", names: tuple[str, ...] = (),
    ):  # fmt: skip
        self.noun, copies = noun, []
        self.lines: list[array[int]] = []
        for file in given.files:
            self.lines.append(array("q"))
            parts = self._parts(parse(filled_lines(TextFile(file, options)), str(file)))
            if (first := next(parts, None)) is None:
                raise InputError(f"{file} holds no records", "check that it was saved whole")
            copies.append(
                as_parquet(str(file), first.schema, chain([first], parts), options.scratch)
            )
        super().__init__(given._replace(files=copies, keys=None), options)
        self.columns = [replace(c, kind=Kind.INDEX) if c.name in names else c for c in self.columns]
        self.is_at_hand = True

    def place(self, row: int) -> str:
        files = zip(self.files, self.lines, strict=True)
        (((copy, lines), (within,)),) = rows_by_piece(files, [*map(len, self.lines)], [row])
        return f"line {lines[within]} of {copy.file}"

    def _parts(self, records: Iterable[Record]) -> Iterator[pa.Table]:
        held, size = [], 0
        for line, count, cells in records:
            self.lines[-1].append(line)
            held.append(cells)
            if (size := size + count + len(cells)) > _PART_VALUES:
                yield pa.Table.from_pylist(held)
                held, size = [], 0
        if held:
            yield pa.Table.from_pylist(held)
