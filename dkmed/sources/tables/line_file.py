"""A file with a text on each line, as a table of one column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources.request import Request
from dkmed.sources.tables.delimited import DelimitedTable
from dkmed.sources.tables.lines import runs
from dkmed.sources.tables.table import Column, Kind, Piece, Table
from dkmed.sources.tables.text import TextFile
from dkmed.storage import File

_TABLE_NAME = re.compile(r"\.(csv|tsv)(\.\w+)?$")


class LineFile(Table):
    """Nothing is skipped, trimmed or unquoted: an empty line is the empty text."""

    is_file, named = True, False

    def __init__(self, file: File, request: Request):
        super().__init__([Column(0, "text", Kind.TEXT)])
        self.label, self.file = str(file), TextFile(file, request)
        self.skip = request.table.skip_rows or 0
        if not next(self.file.blocks()):
            raise InputError(f"{self.label} holds no lines: check that it was saved whole.")

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return (partial(_split, run.data) for run in runs(self.file, None, self.skip))

    def close(self) -> None:
        self.file.files.close()


def _split(data: bytes) -> pa.Table:
    return pa.table({"text": pa.array(data.splitlines(), pa.string())})


def text_table(file: File, request: Request) -> Table:
    """Where texts are wanted, a file is lines unless its name or an option makes it a table."""
    options = request.table
    if not request.lines:
        return DelimitedTable(file, request)
    names = [*(options.columns or ()), *([options.weights] if options.weights else [])]
    if not (names or options.delimiter or options.header or _TABLE_NAME.search(file.location.name)):
        return LineFile(file, request)
    # Among texts a header does not stand out, and a guess would turn on whether its words recur.
    if options.header is None and not (names and all(str(name).isdecimal() for name in names)):
        options = replace(options, header=True)
    options = replace(options, skip_rows=options.skip_rows or 0)  # nor does a title
    return DelimitedTable(file, replace(request, table=options))
