"""FASTA: a title after >, and then a sequence on any number of lines."""

from collections.abc import Iterator
from itertools import chain

from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.records.table import Lines, Record, RecordTable, bad_line
from dkmed.sources.shapes import MAX_COLUMNS


def open_fasta(given: Files, options: ReadOptions) -> RecordTable:
    return RecordTable(given, options, _records, "sequence", ("name", "description"))


def _records(lines: Lines, label: str) -> Iterator[Record]:
    start, title, parts, length = 0, "", list[str](), 0
    for number, line in chain(lines, [(0, ">")]):
        if line[0] == ">":
            if start:
                name, description, *_ = *title.split(maxsplit=1), "", ""
                cells = {"name": name, "description": description, "sequence": "".join(parts)}
                yield start, length + len(title), cells
            start, title, parts, length = number, line[1:], [], 0
        elif line[0] in ";#":  # a comment
            continue
        elif not start:
            raise bad_line(label, number, "comes before any title", "start each record with >NAME")
        else:
            parts.append("".join(line.split()))
            if (length := length + len(parts[-1])) > MAX_COLUMNS:
                fault = f"starts a sequence of over {MAX_COLUMNS:,} letters, which is the limit"
                raise bad_line(label, start, fault, "shorten or drop it")
