"""A file with a text on each line, as a table of one column."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources.tables.csv.lines import runs
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.table import Column, Kind, Piece, Table, rows_by_piece

_LINE_END = re.compile(rb"\r\n|\r|\n")


class LineFile(Table):
    """Nothing is trimmed or unquoted. An empty line is the empty text, except at a file's end."""

    is_file, has_lines, named = True, True, False

    def __init__(self, label: str, files: Sequence[TextFile]):
        super().__init__([Column(0, "text", Kind.TEXT)])
        self.label, self.files = label, files
        self.skip = files[0].options.skip_rows or 0
        if not any(next(file.blocks()) for file in self.files):
            raise InputError(f"{self.label} holds no lines", "check that it was saved whole")

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        self.counts = [0] * len(self.files)
        for number, file in enumerate(self.files):
            blanks = b""
            for run in runs(file, None, self.skip) if file.magic else ():
                end = len(run.data.rstrip())
                if end := end and _LINE_END.search(run.data, end).end():  # type: ignore[union-attr]
                    lines = (blanks + run.data[:end]).splitlines()
                    self.counts[number], blanks = self.counts[number] + len(lines), b""
                    yield partial(_as_table, lines)
                blanks += run.data[end:]

    def place(self, row: int) -> str:
        deque(self.pieces([0]), 0)  # which counts the lines
        ((file, (within,)),) = rows_by_piece(iter(self.files), self.counts, [row])
        return f"line {self.skip + within + 1} of {file.location}"


def _as_table(lines: list[bytes]) -> pa.Table:
    return pa.table({"text": pa.array(lines, pa.string())})
