"""Work out a text file's delimiter, and where its titles, header and rows begin."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword, tell
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.csv.lines import ALIGNED, Row, first_lines, split_rows
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.notation import is_missing, looks_like_date, looks_numeric
from dkmed.sources.tables.table import check_table_width

# In order of preference: a comma is the likeliest of them to be part of a cell.
_DELIMITERS = ("\t", ";", "|", ",")
_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SAMPLE_ROWS, _MOST_TITLES = 200, 20
_SAMPLE_CELLS = 100_000


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str] | None
    width: int
    skip: int  # lines before the first row of data


def find_delimiter(file: TextFile, kind: RowKind) -> tuple[str, str, int]:
    """With the start of the text, and the lines that were skipped before it."""
    options = file.options
    skip = options.skip_rows or 0
    if skip < 0:
        raise InputError(f"{keyword('skip_rows')} is {skip}", "give a number of lines, from 0 up")
    text = first_lines(file, skip)
    delimiter = _stated_delimiter(options.delimiter)
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(\r\n|\r|\n)', text):  # Excel's own
        text, skip = text[hint.end() :], skip + 1
        delimiter = delimiter or _stated_delimiter(hint[1])
    delimiter = delimiter or _guess_delimiter(text, kind)
    return ALIGNED if delimiter == " " and _is_padded(text) else delimiter, text, skip


def find_layout(file: TextFile, kind: RowKind) -> Layout:
    options, label = file.options, str(file.location)
    delimiter, text, skip = find_delimiter(file, kind)
    rows = _sample(text, delimiter)
    if not rows:
        raise InputError(f"{label} holds no rows", "check that it was saved whole")
    width = _usual_width(rows)
    check_table_width(width, label)

    if stated := options.missing:
        rows = [r._replace(cells=[c * (c.strip() not in stated) for c in r.cells]) for r in rows]
    sample, start = _Sample(rows, width), 0
    if options.skip_rows is None and kind is not RowKind.TEXTS:
        start = sample.first_row_of_table()
    elif options.skip_rows is None and options.header:
        start = sample.first_full_row()
    asked = options.columns or options.pairs or options.series or ()
    if options.skip_rows is None and options.header is not False:
        start = sample.row_with(asked, start)
    if options.header is not False and (short := sample.short_header(start, text)):
        # Decimal commas that were not quoted would look the same.
        is_doubtful = delimiter == "," and rows[rows.index(short) + 1].cells[0] != short.cells[0]
        (alert if is_doubtful else tell)(
            f"The header of {label} is one cell short, so the first cells name the rows."
        )
        names = ["", *(name.strip() for name in short.cells)]
        return Layout(delimiter, names, width, skip + short.end_line)
    first = rows[start]
    where = f"Line {skip + first.first_line + 1} of {label}"
    has_header = sample.is_header(start) if options.header is None else options.header
    if kind.is_matrix and options.header is None:
        has_header = sample.is_matrix_header(start, has_header)
    if has_header is None:
        raise InputError(
            f"{where} could be column names or data",
            f"pass {keyword('header', True)} or "
            f"{keyword('header', False)}{options.offer('skip_rows', lead=', or for a title ')}",
        )
    titles = [row for row in rows[:start] if not row.cells[0].startswith(("#", "```"))]
    if titles and not has_header:
        marks = f", or {keyword('delimiter', ';')} if the commas are decimal marks"
        raise InputError(
            f"Line {skip + titles[-1].first_line + 1} of {label} does not match the rows of "
            f"{width} cells below it",
            f"pass {keyword('skip_rows', skip + first.first_line)} if it is a "
            f"title{marks * (options.delimiter is None)}",
        )
    if start:
        tell(f"Skipped the title above line {skip + first.first_line + 1} of {label}.")
    if not has_header:
        if options.header is None:
            tell(f"{label} seems to have no header, so its columns are numbered from 0.")
        return Layout(delimiter, None, width, skip + first.first_line)
    if not sample.fits(first):
        raise InputError(
            f"{where} has {len(first.cells)} names but the rows have {width} cells",
            f"correct the header{options.offer('skip_rows', 'delimiter')}",
        )
    names = [name.strip() for name in (first.cells + [""] * width)[:width]]
    return Layout(delimiter, names, width, skip + first.end_line)


class _Sample:
    def __init__(self, rows: list[Row], width: int):
        self.rows, self.width = rows, width
        full = [row.cells for row in rows if len(row.cells) == width]
        self.body = full[1:] or full
        self.numeric = [j for j in range(width) if _mostly_numbers([c[j] for c in self.body])]

    def fits(self, row: Row) -> bool:
        """A header and its rows may disagree about a delimiter at the end of the line."""
        extra = row.cells[self.width :]
        unnamed = (cell for cells in self.body for cell in cells[len(row.cells) :])
        return not any(cell.strip() for cell in itertools.chain(extra, unnamed))

    def first_row_of_table(self) -> int:
        """Titles have another width, or fewer cells filled in than the header below them."""
        fitting = [i for i, row in enumerate(self.rows) if self.fits(row) and not self._note(row)]
        if not fitting:
            return 0
        best = fitting[0]
        for i in fitting[1:]:
            above, row = self.rows[best], self.rows[i]
            sparse = 2 * _filled(above) <= self.width
            if _filled(row) > _filled(above) and (self._names_numbers(row) or not self.numeric):
                best = i if sparse or not self._names_numbers(above) else best
            elif self._numbers(row) and 2 * _filled(row) > self.width:
                break
            if 2 * _filled(self.rows[best]) > self.width:
                break
        return best

    def first_full_row(self) -> int:
        """Any line may be a text, so only a lone cell above many shows a title."""
        full = (i for i, row in enumerate(self.rows) if "".join(row.cells[1:]).strip())
        return next(full, 0) if self.width > 1 else 0

    def row_with(self, names: Sequence[str], start: int) -> int:
        """The header is below `start` if only a row there has the names that were asked for."""
        wanted = {normal(name, Ignoring.CASE) for name in names}
        if any(not name.isdecimal() for name in wanted):
            for i, row in enumerate(self.rows[start:_MOST_TITLES], start):
                if wanted <= {normal(cell, Ignoring.CASE) for cell in row.cells}:
                    return i
        return start

    def is_header(self, index: int) -> bool | None:
        """None where it cannot be told."""
        row = self.rows[index]
        below = [r.cells for r in self.rows[index + 1 :] if len(r.cells) == self.width]
        if not self.numeric or not self.fits(row):
            recurs = (any(c[j] == cell for c in below) for j, cell in enumerate(row.cells))
            return len(row.cells) != self.width or not all(recurs)
        numbers, words = self._numbers(row), self._words(row)
        if not numbers:
            return bool(words) or (None if _filled(row) else False)
        counts_from_0 = numbers == [str(j) for j in range(len(numbers))]
        if counts_from_0 and len(numbers) > 1 and (words or not row.cells[0].strip()):
            return True  # as pandas writes a frame that has no names
        if row.cells == ["", "0"] and not any(is_missing(cells[0]) for cells in below):
            return True  # and a series that has none
        if words:
            return True if len(words) > len(numbers) else None
        return None if self._could_be_names(numbers, counts_from_0, below) else False

    def is_matrix_header(self, index: int, otherwise: bool | None) -> bool | None:
        """The columns of a matrix may have numbers for names, and its corner tells."""
        corner, *names = (cell.strip() for cell in self.rows[index].cells)
        below = [row.cells[0] for row in self.rows[index + 1 :]]
        if self._words(self.rows[index]):
            return True
        if not names or len({*names}) < len(names) or not all(map(str.isdecimal, names)):
            return otherwise
        if not corner and not any(map(is_missing, below)):
            return True
        return otherwise if 0 in self.numeric else otherwise or None

    def short_header(self, start: int, text: str) -> Row | None:
        """R's write.table gives the column of row names no heading, not even an empty one."""
        at = start if not self.fits(self.rows[start]) else start - 1
        if at < 0 or at + 1 == len(self.rows) or len(self.rows[at].cells) != self.width - 1:
            return None
        header, body = self.rows[at], [row.cells[0].strip() for row in self.rows[at + 1 :]]
        if self.fits(header) or self._words(self.rows[at + 1]) or len({*body}) < len(body):
            return None
        if header.cells[0].startswith("#") or _filled(header) < self.width - 1:
            return None
        # Else it may be a title, or the rows may have a decimal comma that was not quoted.
        line = text.splitlines()[header.first_line]
        is_quoted = line.startswith('"') and f'"{body[0]}"' in text
        counted = [str(i + 1) for i in range(len(body))]
        are_names = 0 not in self.numeric or body in (counted, header.cells[: len(body)])
        return header if is_quoted or (are_names and self.width > 2) else None

    def _could_be_names(self, numbers: list[str], from_0: bool, below: list[list[str]]) -> bool:
        """Years, wavelengths or column numbers: whole and rising, above rows that are not."""
        if not all(re.fullmatch("[0-9]{1,9}", number) for number in numbers) or not below:
            return False
        values = [int(number) for number in numbers]
        if values != sorted(set(values)) or (len(values) == 1 and not from_0):
            return False
        fractional = sum(any(re.search("[.,]", c[j]) for j in self.numeric) for c in below)
        years = 1800 <= values[0] <= values[-1] <= 2200
        return years or (from_0 and len(values) > 2) or fractional > 0.9 * len(below)

    def _note(self, row: Row) -> bool:
        return row.cells[0].startswith(("#", "```")) and _filled(row) == 1 < self.width

    def _names_numbers(self, row: Row) -> bool:
        return 2 * len(self._words(row)) > len(self.numeric) > 0

    def _in_numeric_columns(self, row: Row) -> list[str]:
        cells = (row.cells[j].strip() for j in self.numeric if j < len(row.cells))
        return [cell for cell in cells if not is_missing(cell)]

    def _numbers(self, row: Row) -> list[str]:
        return [cell for cell in self._in_numeric_columns(row) if looks_numeric(cell)]

    def _words(self, row: Row) -> list[str]:
        return [cell for cell in self._in_numeric_columns(row) if not looks_numeric(cell)]


def _filled(row: Row) -> int:
    return sum(not is_missing(cell) for cell in row.cells)


def _mostly_numbers(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(looks_numeric, present)) >= len(present) > 0


def _stated_delimiter(name: str | None) -> str | None:
    delimiter = _DELIMITER_NAMES.get(name or "", name)
    if delimiter is None or (
        len(delimiter) == 1 and delimiter.isascii() and delimiter not in '"\r\n'
    ):
        return delimiter
    raise InputError(
        f"{name!r} cannot separate cells", f"give {keyword('delimiter')} one character, or 'tab'"
    )


def _guess_delimiter(text: str, kind: RowKind) -> str:
    """The one that cuts the most rows into the same number of cells."""

    def agreeing_rows(delimiter: str) -> float:
        rows = _sample(text, delimiter) if delimiter in text else []
        width = _usual_width(rows) if rows else 1
        return sum(len(row.cells) == width for row in rows) / len(rows) if width > 1 else 0

    delimiter = max(_DELIMITERS, key=agreeing_rows)
    if agreeing_rows(delimiter) and delimiter != ",":
        return delimiter
    rows = [row.cells for row in _sample(text, ALIGNED) if not row.cells[0].startswith("#")]
    rows = rows[1:11] or rows
    lines = [" ".join(cells) for cells in rows]
    width = len(rows[-1]) if rows else 0
    numbers = sum(_mostly_numbers([c[j] for c in rows if len(c) == width]) for j in range(width))
    has_gaps = bool(re.search(r"[^\s,]  +[^\s,]", text[:_SAMPLE_CELLS]))
    if agreeing_rows(delimiter):  # the commas may yet be decimal marks
        apart = all(re.fullmatch(r"(-?\d+(,\d+)? )+", f"{line} ") for line in lines)
        return " " if apart and has_gaps and numbers == width > 1 else delimiter
    # numpy.savetxt parts numbers with spaces, but so do some with thousands.
    if not has_gaps and all(looks_numeric(line) or looks_like_date(line) for line in lines):
        return ","
    if numbers == width > 1:
        return " "
    # A lone column of texts has spaces too, and perhaps a number, as in "Route 66".
    is_marked = has_gaps or '" ' in text
    enough = numbers > 0 if is_marked else numbers > 1 and kind is not RowKind.MIXED
    return " " if enough and kind is not RowKind.TEXTS and agreeing_rows(ALIGNED) > 0.5 else ","


def _is_padded(text: str) -> bool:
    """Whether spaces align the cells. Else two of them have an empty cell between."""

    def widths(delimiter: str) -> int:
        rows = [row for row in _sample(text, delimiter) if not row.cells[0].startswith("#")]
        return len({len(row.cells) for row in rows[1:]})

    has_padding = re.search(r"(?m)^ |  | \r?$", text)
    return bool(has_padding) and (widths(ALIGNED) <= 1 or widths(" ") > 1)


def _sample(text: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    n_cells = 0
    for row in itertools.islice(split_rows(text, delimiter), _SAMPLE_ROWS):
        rows.append(row)
        n_cells += len(row.cells)
        if n_cells > _SAMPLE_CELLS and len(rows) > 4:
            break
    return rows


def _usual_width(rows: list[Row]) -> int:
    rows = [row for row in rows if not row.cells[0].startswith("#")] or rows
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))
