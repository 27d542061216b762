"""An Excel workbook, in which numbers are numbers and a text is never anything else."""

import datetime
import json
import tempfile
from collections.abc import Iterable, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.messages import shortened
from dkmed.results.tables.values import EXACT, as_json, values_of
from dkmed.sources.tables.table import Column, Kind, Table, is_text

MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 2**20 - 1, 2**14, 2**15 - 1  # Excel's, under a header
_FIRST_DAY = datetime.date(1900, 3, 1)  # Excel miscounts the days before it
_WIDTHS = 12, 40  # of a column, in letters
_REMEDY = "write .csv or .parquet instead"


def check_shape(n_rows: int, n_columns: int) -> None:
    for count, most, what in ((n_rows, MOST_ROWS, "rows"), (n_columns, _MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"{count:,} {what} are past Excel's limit of {most:,}", _REMEDY)


def check_texts(table: Table) -> None:
    """By one read of the columns whose cells may be long."""
    kinds = Kind.TEXT, Kind.INDEX, Kind.OTHER
    columns = [c for c in table.columns if c.kind in kinds or c.listed is not None]
    for load in table.pieces([column.position for column in columns]) if columns else ():
        for column, cells in zip(columns, load().columns, strict=True):
            for value in values_of(_longest(column, cells)):
                _checked(str(_cell(value)), column.name)


def _longest(column: Column, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(cells.type) or pa.types.is_dictionary(cells.type):
        cells = cells.cast(pa.large_string())
        return cells.filter(pc.greater(pc.binary_length(cells), _MOST_LETTERS))
    if column.listed is not None and cells.null_count < len(cells):
        lengths = pc.list_value_length(cells)
        return cells.slice(pc.index(lengths, pc.max(lengths)).as_py(), 1)
    return cells


def _checked(text: str, column: str) -> str:
    if (
        2 * len(text) > _MOST_LETTERS
        and (size := len(text.encode("utf-16-le")) // 2) > _MOST_LETTERS
    ):
        raise InputError(
            f"A cell of column {shortened(column)!r} has {size:,} characters, past Excel's limit "
            f"of {_MOST_LETTERS:,}",
            _REMEDY,
        )
    return text


def _cell(value: Any) -> Any:
    """None, a truth value, a number, a date or a text."""
    is_local_time = isinstance(value, datetime.date) and getattr(value, "tzinfo", None) is None
    if is_local_time and value.toordinal() >= _FIRST_DAY.toordinal():
        return value
    value = as_json(value)
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return str(value) if isinstance(value, int) and abs(value) >= EXACT else value


def write_workbook(file: IO[bytes], names: Sequence[str], parts: Iterable[pa.Table]) -> None:
    import xlsxwriter

    check_shape(0, len(names))
    with tempfile.TemporaryDirectory(prefix="dkmed-", ignore_cleanup_errors=True) as folder:
        book = xlsxwriter.Workbook(
            file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        )
        sheet, bold = book.add_worksheet(), book.add_format({"bold": True})
        days, moments = (
            book.add_format({"num_format": f"yyyy-mm-dd{t}"}) for t in ("", " hh:mm:ss")
        )

        def write(row: int, j: int, value: Any, *looks: Any) -> None:
            if isinstance(value, str):
                if value:
                    sheet.write_string(row, j, _checked(value, names[j]), *looks)
            elif isinstance(value, datetime.date):
                has_time = isinstance(value, datetime.datetime) and value.time() != datetime.time()
                sheet.write_datetime(row, j, value, moments if has_time else days)
            elif value is not None:
                (sheet.write_boolean if isinstance(value, bool) else sheet.write_number)(
                    row, j, value
                )

        sheet.freeze_panes(1, 0)
        for j, name in enumerate(names):
            write(0, j, name, bold)
        row = 0
        for part in parts:
            check_shape(row + len(part), len(names))
            columns = [list(map(_cell, values_of(cells))) for cells in part.columns]
            for j, cells in enumerate(columns if not row else ()):
                longest = max(len(str(cell)) for cell in (names[j], *cells[:100]))
                sheet.set_column(j, j, min(max(longest + 2, _WIDTHS[0]), _WIDTHS[1]))
            for values in zip(*columns, strict=True):
                row += 1
                for j, value in enumerate(values):
                    write(row, j, value)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None
