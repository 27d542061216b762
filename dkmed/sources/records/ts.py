"""The .ts files of aeon and sktime: a series on each line, with colons between its channels."""

import re
from collections.abc import Iterator

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.records.table import Lines, Record, RecordTable, bad_line

_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")  # (time,value), whose time may hold colons


def open_ts(given: Files, options: ReadOptions) -> RecordTable:
    return RecordTable(given, options, _records)


def _header(lines: Lines, label: str) -> dict[str, list[str]]:
    tags: dict[str, list[str]] = {}
    for number, line in lines:
        tag, *values = line.split()
        if tag.lower() == "@data":
            return tags
        if tag[0] not in "@#%":
            fault = "is neither a tag nor a comment, and no @data comes before it"
            raise bad_line(label, number, fault, "give it the header of a .ts file")
        tags[tag.lower()] = values
    raise InputError(f"{label} has no line @data", "check that it was saved whole")


def _records(lines: Lines, label: str) -> Iterator[Record]:
    """A class or a target is kept as text, so that it is never taken for a step."""
    tags, channels = _header(lines, label), 0
    true = {tag for tag, values in tags.items() if "".join(values[:1]).lower() == "true"}
    title = "class" if "@classlabel" in true else "target" if "@targetlabel" in true else None
    for number, line in lines:
        if line[0] in "#%":
            continue
        parts = (_STAMPED.sub(r"\1", line) if "@timestamps" in true else line).split(":")
        cells: dict[str, object] = {title: parts.pop().strip()} if title else {}
        channels = channels or (1 if "@univariate" in true else len(parts) or 1)
        if len(parts) != channels:
            last = f" and then its {title}" if title else ""
            remedy = f"give each series {channels} channel(s){last}, with colons between them"
            raise bad_line(label, number, f"has {len(parts) + len(cells)} part(s)", remedy)
        try:
            steps = [np.array(part.replace("?", "nan").split(","), float) for part in parts]
        except ValueError as error:
            fault = f"has {str(error).partition(': ')[2][:40]} among its steps"
            raise bad_line(label, number, fault, "write a number, or ? for a gap") from None
        names = ["series"] if channels == 1 else [f"channel_{j}" for j in range(channels)]
        yield number, sum(map(len, steps)), dict(zip(names, steps, strict=True)) | cells
