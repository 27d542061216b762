"""A square matrix in a text file, whose form follows from the count and lengths of its lines.

A table's reader cannot do this: the lines of a triangle differ in length, and a header of numbers
looks like any other row.
"""

import itertools
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.sources.arrays.spooled import spooled
from dkmed.sources.options import Request
from dkmed.sources.rows.matrices.named import Matrix, margin_of, reserve
from dkmed.sources.rows.matrices.triangles import Line, best_guess
from dkmed.sources.tables.csv.layout import find_delimiter
from dkmed.sources.tables.csv.lines import ALIGNED, runs, split_rows
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.notation import Numbers, StrayCell, is_missing, looks_numeric
from dkmed.sources.tables.table import Table, check_table_width

_SAMPLE_LINES, _SAMPLE_CELLS = 50, 200  # to tell the decimal mark, and a triangle from a table


class _Cells(NamedTuple):
    offset: int  # of its run
    line: int  # within that run
    cells: list[str]


def read_square_text(table: Table, request: Request) -> Matrix | None:
    """None for a table that is better read, or refused, by its columns."""
    if len(table.texts) != 1 or request.options.picks_columns or table.states_missing:
        return None
    text, width = table.texts[0], request.n_features
    file = text.location
    delimiter, skip = _delimiter(text)
    rows = _rows(text, delimiter, skip)
    sample = list(itertools.islice(rows, _SAMPLE_LINES))
    widths = {len(row.cells) for row in sample[2:]}
    if len(sample) < 2 or (len(sample) > 4 and widths in ({1}, {2})):  # a condensed list
        return None
    top = sample[0].cells
    count = int(top[0]) if re.fullmatch(" *[0-9]{1,9} *", top[0]) and not any(top[1:]) else None
    # A table's reader would only complain of the lines' lengths.
    is_ragged = len(widths) > 1 or (count is not None and len(top) < len(sample[1].cells))
    some = (cell for row in sample[1:] for cell in row.cells[1:_SAMPLE_CELLS])
    numbers, held = Numbers.of(text.options, some, delimiter), 0
    lines, spots = list[Line](), list[tuple[int, int]]()
    for row in itertools.chain(sample, rows):
        try:
            lines.append(_parse(row.cells, numbers, delimiter, may_name=len(lines) < 2))
        except StrayCell as stray:
            if not is_ragged:
                return None
            line = text.line_at(row.offset) + row.line
            raise stray.error(f"On line {line} of {file}, {stray.text!r}") from None
        if not is_ragged and len(lines) > max(widths, default=0) + _SAMPLE_LINES:
            return None
        spots.append((row.offset, row.line))
        check_table_width(len(row.cells), str(file))
        held += 8 * len(row.cells)
        reserve(held, request)
    found = best_guess(lines, count, request.options.header, str(file))
    if found is None and is_ragged:
        stated = f", nor {count:,} items as its first line may say" if count else ""
        raise InputError(
            f"The {len(lines):,} lines of {file} hold from {min(len(x.rest) for x in lines) + 1:,} "
            f"to {max(len(x.rest) for x in lines) + 1:,} cells, and make neither a square matrix "
            f"nor a triangle{stated}",
            f"look for a lost line or cell{text.options.offer('delimiter', 'skip_rows')}",
        )
    # New rows to predict may number as many as the columns, or one more, by chance.
    if found is None or (width is not None and not (found.size == width and found.is_hollow())):
        return None
    filled = (found.row(i)[None] for i in range(found.size))
    margin = margin_of({"name": found.names} if found.names else {})
    matrix = Matrix(
        margin, spooled(filled, found.size, request.options.scratch), None, found.header
    )
    return (
        matrix if is_ragged else matrix._replace(place=partial(_place, text, spots[-found.size :]))
    )


def _place(text: TextFile, spots: list[tuple[int, int]], row: int) -> str:
    return f"line {text.line_at(spots[row][0]) + spots[row][1]} of {text.location}"


def _delimiter(text: TextFile) -> tuple[str, int]:
    delimiter, start, skip = find_delimiter(text, RowKind.DISTANCES)
    if text.options.delimiter is None:  # a guess goes by lines of one length
        has_empty_cells = delimiter == " " and "  " in start
        last = re.sub('"[^"]*"', "", "".join(start.strip().splitlines()[-2:]))
        marks = [mark for mark in ("\t", ";", "|", delimiter[0]) if mark in last]
        delimiter = marks[0] if marks else " "
        if delimiter == " " and not has_empty_cells:
            return ALIGNED, skip
    return delimiter, skip


def _rows(text: TextFile, delimiter: str, skip: int) -> Iterator[_Cells]:
    for run in runs(text, delimiter, skip):
        for row in split_rows(run.data.decode(), delimiter):
            if not row.cells[0].startswith(("#", "```")):
                yield _Cells(run.offset, row.first_line, row.cells)


def _parse(cells: list[str], numbers: Numbers, delimiter: str, may_name: bool) -> Line:
    """`may_name` if the line could be the header."""
    while not cells[-1].strip():
        cells.pop()
    texts = [cell.strip() for cell in cells] if may_name else None
    first, rest = cells[0].strip(), cells[1:]
    is_word = _is_word(first)
    if delimiter == ALIGNED and is_word:  # a name of several words
        words = list(itertools.takewhile(_is_word, rest))
        first, rest = " ".join([first, *words]), rest[len(words) :]
    try:
        values = _values(rest, numbers)
    except StrayCell:
        if not may_name:
            raise
        return Line(first, None, np.empty(0), texts, is_text=True)
    try:
        return Line(first, None if is_word else _values([first], numbers)[0], values, texts)
    except StrayCell:
        return Line(first, None, values, texts)


def _is_word(cell: str) -> bool:
    return not (looks_numeric(cell) or is_missing(cell))


def _values(cells: list[str], numbers: Numbers) -> np.ndarray:
    return numbers.parse(pa.array(cells, pa.string()))
