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

    def __init__(self, label: str, files: Sequence[File], request: Request):
        super().__init__([Column(0, "text", Kind.TEXT)])
        self.label, self.files = label, [TextFile(file, request) for file in files]
        self.skip = request.table.skip_rows or 0
        if not any(next(file.blocks()) for file in self.files):
            raise InputError(f"{self.label} holds no lines: check that it was saved whole.")

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        filled = (file for file in self.files if file.magic)
        return (partial(_split, run.data) for file in filled for run in runs(file, None, self.skip))

    def close(self) -> None:
        for file in self.files:
            file.files.close()


def _split(data: bytes) -> pa.Table:
    return pa.table({"text": pa.array(data.splitlines(), pa.string())})


def text_table(label: str, files: Sequence[File], request: Request) -> Table:
    """Where texts are wanted, a file is lines unless its name or an option makes it a table."""
    options = request.table
    if not request.lines:
        return DelimitedTable(label, files, request)
    names = [
        *(options.columns or ()),
        *(options.exclude or ()),
        *([options.weights] if options.weights else []),
    ]
    has_table_name = _TABLE_NAME.search(files[0].location.name)
    if not (names or options.delimiter or options.header or has_table_name):
        return LineFile(label, files, request)
    # Among texts a header does not stand out, and a guess would turn on whether its words recur.
    if options.header is None and not (names and all(str(name).isdecimal() for name in names)):
        options = replace(options, header=True)
    options = replace(options, skip_rows=options.skip_rows or 0)  # nor does a title
    return DelimitedTable(label, files, replace(request, table=options))
