"""Slips in a table that show only once all of it has been read."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import alert, listed
from dkmed.sources.options import Request
from dkmed.sources.rows.columns.coding import count_gaps
from dkmed.sources.rows.columns.encoded import TableSource
from dkmed.sources.rows.columns.making import MANY_GAPS
from dkmed.sources.tables.notation import is_missing, looks_numeric
from dkmed.sources.tables.table import Column, is_text

_FEWEST_GAPS, _MOST_NAMED = 3, 5
# 39.5 mm, 39.5mm and 2.5m, but not the 12a of a house or the 1st of a class.
_WITH_UNIT = re.compile(
    r"[+-]?\d+([.,]\d+ ?| |(?!st|nd|rd|th)(?=\D\D))([^\W\d]|°)[\w/°.]{0,11}", re.IGNORECASE
)


def check_slips(source: TableSource, request: Request) -> None:
    _refuse_units(source)
    if request.kind not in (RowKind.MIXED, RowKind.PLACES):
        _check_gaps(source, request)


def _check_gaps(source: TableSource, request: Request) -> None:
    """Name the columns for whose sake many rows would be left out."""
    gaps, n = _gaps(source), source.n_rows
    worst = [j for j in np.argsort(-gaps, kind="stable") if gaps[j] > MANY_GAPS * n]
    if not worst or gaps.max() < _FEWEST_GAPS or len(worst) == len(gaps):
        return
    names = [source.features[j].name for j in worst[:_MOST_NAMED]]
    cause = f"Column {names[0]!r} is empty or NaN in {gaps[worst[0]]:,} of {n:,} rows"
    cause = listed(
        [cause, *(f"{source.features[j].name!r} in {gaps[j]:,}" for j in worst[1:])], _MOST_NAMED
    )
    remedy = request.options.without(*names, called="the column" + "s" * (len(names) > 1))
    if not request.omits:
        raise InputError(cause, f"fill those cells, or {remedy}")
    alert(f"{cause}, so those rows are left out: to keep them, {remedy}.")


def _gaps(source: TableSource) -> np.ndarray:
    if source.gaps is not None:
        return source.gaps
    pieces = source.pieces() if source.dtype.kind == "f" else ()
    return sum((count_gaps(rows) for _, rows in pieces), np.zeros(source.n_columns, np.int64))


def _refuse_units(source: TableSource) -> None:
    """A unit or a dash in a few cells would turn a column of numbers into categories."""
    categories = source.schema.categories if source.schema else ()
    for column, texts in zip(source.features, categories, strict=False):
        odd = [text for text in texts or () if not looks_numeric(text)]
        are_slips = all(_WITH_UNIT.fullmatch(text) or is_missing(text) for text in odd)
        if texts and are_slips and 0 < 2 * len(odd) < len(texts):
            _refuse_first(source, column, odd)


def _refuse_first(source: TableSource, column: Column, odd: list[str]) -> None:
    table, start = source.table, 0
    for cells in table.column(column.position):
        if not is_text(cells.type):  # the user made them categories
            return
        texts = pc.utf8_trim_whitespace(cells.cast(pa.large_string()))
        at = pc.index(pc.is_in(texts, pa.array(odd, pa.large_string())), True).as_py()
        if at >= 0:
            convert = ", and convert the column to numbers or to categories" * (not table.is_file)
            raise InputError(
                f"On {table.place(start + at)}, {texts[at].as_py()!r} in column {column.name!r} is "
                "not a plain number, as most of the others are",
                f"correct or empty it{convert}",
            )
        start += len(cells)
