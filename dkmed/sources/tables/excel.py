"""A sheet of an Excel workbook. As text, its titles, header and totals are found as in CSV."""

import csv
import datetime
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, keyword, listed
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import Spool, opened
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.csv.delimited import DelimitedTable
from dkmed.sources.tables.notation import CLOCK, Dates, Numbers, looks_numeric
from dkmed.sources.tables.table import Column, Job, Kind
from dkmed.storage import File

MAX_SHARED_TEXT_BYTES = 128 << 20
_TIMES = (datetime.time, datetime.timedelta)


class _Sheet(NamedTuple):
    copy: File
    uncalculated: dict[int, str]  # as in `Hidden`
    times: dict[int, type]  # the columns with times of day or durations
    counts: Counter[tuple[int, str]]  # of each column's cells that are `_held_as` each kind


class SheetTable(DelimitedTable):
    def __init__(self, given: Files, options: ReadOptions):
        # The marks matter for numbers that were typed as text. None of them is guessed in the copy.
        decimal = Numbers.stated(options.decimal, options.thousands).decimal
        thousands = options.thousands or (None if options.decimal else "")
        options = replace(options, delimiter="\t", encoding="utf-8")
        self.options = replace(options, decimal=decimal, thousands=thousands)
        self.sheets = [_copy(file, self.options) for file in given.files]
        super().__init__(given._replace(files=[sheet.copy for sheet in self.sheets]), self.options)
        self.stays, self.is_at_hand = False, True

    @cached_property
    def columns(self) -> list[Column]:  # type: ignore[override]
        for number, sheet in enumerate(self.sheets):
            for j, cell in sheet.uncalculated.items():
                if self._may_use(number, j):
                    raise InputError(
                        f"Cell {cell} of {sheet.copy} has a formula that was never calculated",
                        "open the workbook in a spreadsheet program and save it, or write values",
                    )
        columns, is_named = super().columns, self.options.columns and self.kind is not RowKind.TEXTS
        kind = Kind.NUMBER if is_named or self.kind.is_matrix else Kind.DATE
        for j, held in self.sheets[0].times.items():
            if held is datetime.time and columns[j].kind is Kind.TEXT:
                columns[j] = replace(columns[j], kind=kind, notation=Dates((CLOCK,)))
            elif held is datetime.timedelta and columns[j].kind is Kind.NUMBER:
                columns[j] = replace(columns[j], kind=kind)
        self.codes |= {j for j in range(len(columns)) if self._has_mostly(j, "digits")}
        return columns

    def _has_mostly(self, column: int, kind: str) -> bool:
        """More often than numbers."""
        own, numbers = (sum(s.counts[column, k] for s in self.sheets) for k in (kind, "number"))
        return own > numbers

    def typed(self, column: Column, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        return (
            _as_dates(cells)
            if self._has_mostly(column.position, "date")
            else super().typed(column, cells)
        )

    def typing(self, with_dates: bool = False) -> Job:
        dates = [j for j in range(len(self.columns)) if with_dates and self._has_mostly(j, "date")]
        return partial(_with_dates, super().typing(), dates)

    def _may_use(self, sheet: int, column: int) -> bool:
        options, loose = self.options, partial(normal, ignoring=Ignoring.CASE)
        if not ((wanted := options.columns or options.pairs or options.series) or options.exclude):
            return True
        name = loose("".join(self.parts[sheet].names[column : column + 1]))
        is_wanted = not wanted or name in map(loose, [*wanted, *filter(None, [options.weights])])
        return is_wanted and name not in map(loose, options.exclude or ())


def _as_dates(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    with suppress(pa.ArrowInvalid):
        return pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.timestamp("us"))
    return cells


def _with_dates(typed: Job, dates: list[int], cells: pa.Table) -> pa.Table:
    columns = [_as_dates(own) if j in dates else own for j, own in enumerate(typed(cells).columns)]
    return pa.table(columns, cells.column_names)


def _held_as(cell: Any) -> str:
    if isinstance(cell, str):
        return "digits" if looks_numeric(cell) else ""
    return "date" if isinstance(cell, datetime.date) else "number" * (cell is not None)


def _copy(file: File, options: ReadOptions) -> _Sheet:
    try:
        import openpyxl

        from dkmed.sources.tables.sheet_xml import hidden_in
    except ImportError:
        raise InputError(
            f"{file} is an Excel workbook, which needs openpyxl",
            "pip install openpyxl, or save the sheet as CSV",
        ) from None
    if not file.head.startswith(b"PK"):
        raise InputError(
            f"{file} has a password, or is no .xlsx workbook",
            "save it as one without a password, or as CSV",
        )
    spool = Spool(options.scratch)
    with opened(file, options.scratch) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        _check_shared_texts(archive := zipfile.ZipFile(stream), file)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheet = _pick(book, file, options)
            hidden = hidden_in(archive, sheet._worksheet_path, options.skip_rows or 0)
            kinds = _write(_unmerged(_rows(sheet), hidden.merged), spool, options.decimal or ".")
    return _Sheet(spool.finish(f"{file}/{sheet.title}"), hidden.uncalculated, *kinds)


def _check_shared_texts(archive: zipfile.ZipFile, file: File) -> None:
    """Rows are read one at a time, but a workbook's list of texts is held whole."""
    size = sum(m.file_size for m in archive.infolist() if "sharedstrings" in m.filename.lower())
    if size > MAX_SHARED_TEXT_BYTES:
        raise InputError(
            f"{file} holds {size >> 20:,} MB of texts, past the limit of "
            f"{MAX_SHARED_TEXT_BYTES >> 20} MB for a workbook",
            "save the sheet as CSV",
        )


def _pick(book: Any, file: File, options: ReadOptions) -> Any:
    wanted, sheets = options.sheet, book.worksheets
    if wanted is not None:
        for sheet in sorted(sheets, key=lambda sheet: sheet.title != wanted):
            if normal(sheet.title, Ignoring.CASE) == normal(wanted, Ignoring.CASE):
                return sheet
        names = listed([sheet.title for sheet in sheets])
        raise InputError(f"{file} has no sheet {wanted!r}", f"name one of {names}")
    filled = [s for s in sheets if s.sheet_state == "visible" and any(_rows(s))]
    if not filled:
        raise InputError(f"{file} holds no values", "check that it was saved whole")
    if len(filled) > 1:
        how = "" if options.are_borrowed else f"pass {keyword('sheet')} or "
        alert(
            f"Using the sheet {filled[0].title!r} of {file}; for another "
            f"({listed([sheet.title for sheet in filled[1:]])}), {how}add /NAME to the path."
        )
    return filled[0]


def _rows(sheet: Any) -> Iterator[list[Any]]:
    """Without the empty cells at their ends, which may only have been coloured."""
    sheet.reset_dimensions()  # some programs state wrong ones
    for row in map(list, sheet.iter_rows(values_only=True)):
        while row and row[-1] in (None, ""):
            row.pop()
        yield row


def _unmerged(
    rows: Iterator[list[Any]], merged: list[tuple[int, int, int, int]]
) -> Iterator[list[Any]]:
    """Each cell gets the merged value. One that spans a title or a heading stays in its column."""
    coming, spans, in_body = sorted(merged, key=lambda span: -span[1]), [], False
    for number, row in enumerate(rows, 1):
        n_filled, is_spanned = sum(cell is not None for cell in row), False
        while coming and coming[-1][1] == number:
            left, _, right, bottom = coming.pop()
            is_spanned |= right > left
            if left <= len(row):
                right = right if in_body and n_filled > 1 else left
                spans.append((left - 1, right, bottom, row[left - 1]))
        spans = [span for span in spans if span[2] >= number]
        for lo, hi, _, value in spans:
            row += [None] * (hi - len(row))
            row[lo:hi] = [value] * (hi - lo)
        in_body |= n_filled > 1 and not is_spanned
        yield row


def _write(
    rows: Iterator[list[Any]], spool: Spool, decimal: str
) -> tuple[dict[int, type], Counter[tuple[int, str]]]:
    """In two steps, since a row can be padded only once the widest is known."""
    times, counts = dict[int, type](), Counter[tuple[int, str]]()
    width, text = 0, {"encoding": "utf-8", "newline": ""}
    with spool.writing(), tempfile.TemporaryFile("w+", dir=spool.folder, **text) as ragged:  # type: ignore[call-overload]
        writer = csv.writer(ragged, "excel-tab")
        for row in rows:
            writer.writerow([_spelled(cell, decimal) for cell in row])
            width = max(width, len(row))
            times |= {j: type(cell) for j, cell in enumerate(row) if type(cell) in _TIMES}
            counts.update(enumerate(map(_held_as, row)))
        ragged.seek(0)
        with open(spool.path, "w", **text) as padded:  # type: ignore[call-overload]
            csv.writer(padded, "excel-tab").writerows(
                row and row + [""] * (width - len(row)) for row in csv.reader(ragged, "excel-tab")
            )
    return times, counts


def _spelled(cell: Any, decimal: str) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell / datetime.timedelta(days=1)
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
