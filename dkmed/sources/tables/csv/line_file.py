"""A file with a text on each line, as a table of one column."""

from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources.tables.csv.lines import runs
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.table import Column, Kind, Piece, Table


class LineFile(Table):
    """Nothing is skipped, trimmed or unquoted: an empty line is the empty text."""

    is_file, named = True, False

    def __init__(self, label: str, files: Sequence[TextFile]):
        super().__init__([Column(0, "text", Kind.TEXT)])
        self.label, self.files = label, files
        self.skip = files[0].options.skip_rows or 0
        if not any(next(file.blocks()) for file in self.files):
            raise InputError(f"{self.label} holds no lines", "check that it was saved whole")

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        filled = (file for file in self.files if file.magic)
        return (partial(_split, run.data) for file in filled for run in runs(file, None, self.skip))


def _split(data: bytes) -> pa.Table:
    return pa.table({"text": pa.array(data.splitlines(), pa.string())})
