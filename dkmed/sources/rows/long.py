"""What the readers of long tables share: their columns, and names as numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dkmed.batches import evenly
from dkmed.errors import InputError
from dkmed.messages import keyword, warn
from dkmed.sources.integers import check_values
from dkmed.sources.names.lookup import as_texts
from dkmed.sources.options import Request
from dkmed.sources.rows.columns.coding import Encoder
from dkmed.sources.rows.columns.picking import Finder
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.edges import TOTAL, odd_row
from dkmed.sources.tables.notation import CLOCK, Dates, is_missing, looks_numeric
from dkmed.sources.tables.table import BadCell, Column, Kind, Table

NAME_BYTES = 160  # as it is held until the last line is read
MOST_SPELLINGS = 200_000  # names that are compared, since typed ones are fewer
_SAMPLED = 1000  # cells, by which the form of the times is known


def long_table(container: object, option: str) -> Table:
    if not isinstance(container, Table):
        cause = f"{keyword(option)} names the columns of a table, and this input is an array"
        raise InputError(cause, "pass a file or a frame")
    return container.with_index()


def long_columns(table: Table, request: Request, option: str) -> list[Column]:
    """Those that the option names, and then the weights."""
    options, find = request.options, Finder(table)
    if options.columns or options.exclude:
        cause = f"{keyword(option)} names all the columns that are read"
        raise InputError(cause, "choose or exclude no others beside it")
    columns = find.named_by(option, getattr(options, option)) + find.weights(options)
    if len({column.position for column in columns}) < len(columns):
        raise InputError(
            "One column is named twice", f"give {keyword(option)} and any weights their own"
        )
    if odd := [c for c in columns if c.kind is Kind.OTHER or c.length]:
        raise InputError(f"Column {odd[0].name!r} must hold one name or number in each cell.")
    return columns


def long_pieces(
    table: Table, names: list[Column], numbers: list[Column]
) -> Iterator[tuple[int, list[pa.Array], np.ndarray]]:
    """Each piece's first row, the texts of its names, and its numbers in float64."""
    numeric = [replace(c, kind=Kind.NUMBER, dtype=np.dtype(np.float64)) for c in numbers]
    encoder, start = Encoder.of(table, numeric), 0
    for cells in table.read_through([column.position for column in names + numbers]):
        try:
            values = encoder.encode(cells.columns[len(names) :]).rows
        except BadCell as bad:
            row = start + bad.stray.index
            hint = ", or check the order of the columns that were named" * (row == 0)
            raise odd_row(table, row) or bad.at(table.place(row), hint) from None
        yield start, list(map(as_texts, cells.columns[: len(names)])), values
        start += len(cells)


def as_time(table: Table, column: Column) -> Column:
    """With the notation of its dates, if they are written as text."""
    cells = next(table.column(column.position), pa.chunked_array([], pa.null()))
    if pa.types.is_integer(cells.type):
        check_values(cells.drop_null().to_numpy(), f"Column {column.name!r}")
    if column.kind not in (Kind.DATE, Kind.TEXT) or pa.types.is_temporal(cells.type):
        return column
    distinct = as_texts(cells).unique()
    texts = distinct.take(evenly(min(_SAMPLED, len(distinct)), len(distinct)))
    texts = [text for text in texts.to_pylist() if not is_missing(text)]
    if 2 * sum(map(looks_numeric, texts)) >= len(texts):
        return column
    is_clock = 2 * sum(":" in text[:3] for text in texts) > len(texts)
    return replace(column, notation=Dates((CLOCK,)) if is_clock else Dates.guessed(texts))


def line_error(table: Table, row: int, fault: str, remedy: str) -> InputError:
    return odd_row(table, row) or InputError(f"On {table.place(row)}, {fault}", remedy)


def numbered(texts: pa.Array, known: dict[str, int]) -> np.ndarray:
    """Names are numbered as they turn up, and an empty one is -1. 007 is another name than 7."""
    coded = texts.dictionary_encode()
    names = [normal(text, Ignoring.ACCENTS) for text in coded.dictionary.to_pylist()]
    lookup = [known.setdefault(name, len(known)) if name else -1 for name in names]
    return np.array(lookup, np.int32)[coded.indices.to_numpy()]


def warn_of_totals(table: Table, column: Column, names: list[str]) -> None:
    """A firm may be called Total, so this is no error."""
    if not (name := next(filter(TOTAL.fullmatch, names), None)):
        return
    start = 0
    for cells in table.column(column.position):
        if (at := as_texts(cells).index(name).as_py()) >= 0:
            warn(
                f"on {table.place(start + at)}, {name!r} looks like a row of totals, but is taken "
                "as a name: delete such rows."
            )
            return
        start += len(cells)
