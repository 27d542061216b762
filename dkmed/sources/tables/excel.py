"""A sheet of an Excel workbook. As text, its titles, header and totals are found as in CSV."""

import csv
import datetime
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import IO, Any

from dkmed.errors import InputError
from dkmed.messages import alert, keyword, listed
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import Spool, opened
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.csv.delimited import DelimitedTable
from dkmed.sources.tables.notation import Numbers
from dkmed.storage import File

MAX_SHARED_TEXT_BYTES = 128 << 20


def open_workbooks(given: Files, options: ReadOptions) -> DelimitedTable:
    # The marks matter for numbers that were typed as text. None of them is guessed in the copy.
    decimal = Numbers.stated(options.decimal, options.thousands).decimal
    thousands = options.thousands or (None if options.decimal else "")
    marked = replace(
        options, delimiter="\t", encoding="utf-8", decimal=decimal, thousands=thousands
    )
    return DelimitedTable(
        given._replace(files=[_copy(file, marked) for file in given.files]), marked
    )


def _copy(file: File, options: ReadOptions) -> File:
    try:
        import openpyxl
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
        _check_shared_texts(stream, file)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheet = _pick(book, file, options)
            _write(_rows(sheet), spool, options.decimal or ".")
    return spool.finish(f"{file}/{sheet.title}")


def _check_shared_texts(stream: IO[bytes], file: File) -> None:
    """Rows are read one at a time, but a workbook's list of texts is held whole."""
    with zipfile.ZipFile(stream) as archive:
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


def _write(rows: Iterator[list[Any]], spool: Spool, decimal: str) -> None:
    """In two steps, since a row can be padded only once the widest is known."""
    width, text = 0, {"encoding": "utf-8", "newline": ""}
    with spool.writing(), tempfile.TemporaryFile("w+", dir=spool.folder, **text) as ragged:  # type: ignore[call-overload]
        writer = csv.writer(ragged, "excel-tab")
        for row in rows:
            writer.writerow([_spelled(cell, decimal) for cell in row])
            width = max(width, len(row))
        ragged.seek(0)
        with open(spool.path, "w", **text) as padded:  # type: ignore[call-overload]
            csv.writer(padded, "excel-tab").writerows(
                row and row + [""] * (width - len(row)) for row in csv.reader(ragged, "excel-tab")
            )


def _spelled(cell: Any, decimal: str) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell / datetime.timedelta(days=1)
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
