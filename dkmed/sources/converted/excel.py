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

from dkmed.errors import InputError, keyword
from dkmed.sources.converted import Draft, opened
from dkmed.sources.request import Request
from dkmed.sources.tables.notation import Numbers
from dkmed.sources.tables.picking import listed
from dkmed.storage import File

MAX_SHARED_TEXT_BYTES = 128 << 20


def sheet_as_text(file: File, request: Request) -> File:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{file} is an Excel workbook, which needs openpyxl: pip install openpyxl, or "
            "save the sheet as CSV."
        ) from None
    if not file.head.startswith(b"PK"):
        raise InputError(
            f"{file} has a password, or is no .xlsx workbook: save it as one without a password, "
            "or as CSV."
        )
    draft = Draft(request.table.scratch)
    with opened(file, request.table.scratch) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it would not keep
        _check_shared_texts(stream, file)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheet = _pick(book, file, request)
            _write(_rows(sheet), draft, _decimal(request))
    return draft.finish(f"{file}/{sheet.title}")


def as_copied(request: Request) -> Request:
    """With the marks that the copy is written in, so that none of them is guessed."""
    options = request.table
    thousands = options.thousands or (None if options.decimal else "")
    marks = {"decimal": _decimal(request), "thousands": thousands}
    return replace(request, table=replace(options, delimiter="\t", encoding="utf-8", **marks))  # type: ignore[arg-type]


def _decimal(request: Request) -> str:
    """It matters for numbers that were typed as text."""
    return Numbers.stated(request.table.decimal, request.table.thousands).decimal


def _check_shared_texts(stream: IO[bytes], file: File) -> None:
    """Rows are read one at a time, but a workbook's list of texts is held whole."""
    with zipfile.ZipFile(stream) as archive:
        size = sum(m.file_size for m in archive.infolist() if "sharedstrings" in m.filename.lower())
    if size > MAX_SHARED_TEXT_BYTES:
        raise InputError(
            f"{file} holds {size >> 20:,} MB of texts, past the limit of "
            f"{MAX_SHARED_TEXT_BYTES >> 20} MB for a workbook: save the sheet as CSV."
        )


def _pick(book: Any, file: File, request: Request) -> Any:
    wanted, sheets = request.table.sheet, book.worksheets
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == wanted.strip().casefold():
                return sheet
        names = listed([sheet.title for sheet in sheets])
        raise InputError(f"{file} has no sheet {wanted!r}: name one of {names}.")
    filled = [s for s in sheets if s.sheet_state == "visible" and any(_rows(s))]
    if not filled:
        raise InputError(f"{file} holds no values: check that it was saved whole.")
    if len(filled) > 1:
        how = "" if request.beside or request.allow_flat else f"pass {keyword('sheet')} or "
        request.alert(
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


def _write(rows: Iterator[list[Any]], draft: Draft, decimal: str) -> None:
    """In two steps, since a row can be padded only once the widest is known."""
    width, text = 0, {"encoding": "utf-8", "newline": ""}
    with draft.writing(), tempfile.TemporaryFile("w+", dir=draft.folder, **text) as ragged:  # type: ignore[call-overload]
        writer = csv.writer(ragged, "excel-tab")
        for row in rows:
            writer.writerow([_spelled(cell, decimal) for cell in row])
            width = max(width, len(row))
        ragged.seek(0)
        with open(draft.path, "w", **text) as padded:  # type: ignore[call-overload]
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
