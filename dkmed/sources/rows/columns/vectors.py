"""Cells that hold a whole row without being lists of floats: "[1, 0.1]", 0110, or whole numbers."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.kinds import RowKind
from dkmed.sources.base import Names
from dkmed.sources.headings import ID, says
from dkmed.sources.options import Request
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.arrow_types import as_lists
from dkmed.sources.tables.frames import ArrowTable
from dkmed.sources.tables.notation import StrayCell, is_missing
from dkmed.sources.tables.table import Column, Kind, Table, is_text

_SAMPLED = 64
# A shorter text of 0 and 1 is as likely a number or a code: alone, and beside other columns.
_LEAST_BITS = 4, 8
_MOST_COLUMNS = 32  # a wider table has its numbers in columns
_BRACKETS = re.compile(r"(?=.\s*[-+.\dni])(\[.*\]|\(.*\)|\{.*\})", re.DOTALL)  # not (0, 1]


def unfold(table: Table, request: Request) -> None:
    """Have such columns read as lists, where they are asked for or the table has no other numbers.

    Beside other numbers a file's columns of text are left out, and these are no exception.
    """
    options, are_bits = request.options, request.kind is RowKind.BITS
    asked = [*(options.columns or ()), *(request.like.names if request.like else ())]
    wanted = {normal(re.sub(r"\[\d+\]$", "", name), Ignoring.CASE) for name in asked}
    others = {
        normal(name, Ignoring.CASE) for name in [*(options.exclude or ()), options.weights or ""]
    }
    columns = [c for c in table.columns if normal(c.name, Ignoring.CASE) not in others]
    is_beside = not wanted and table.is_file and any(c.kind is Kind.NUMBER for c in columns)
    if wanted:
        columns = [c for c in columns if normal(c.name, Ignoring.CASE) in wanted]
    if request.like and are_bits:  # a model that took them for numbers must go on doing so
        columns = [c for c in columns if c.name not in request.like.names]
    for column in as_vectors(table, columns, request.kind) if are_bits or not is_beside else ():
        if column.listed == np.dtype(bool) or not is_beside:
            table.columns[column.position] = column


def column_of_vectors(texts: np.ndarray, names: Names | None, kind: RowKind) -> Table | None:
    """A list of such texts, as a table."""
    cells = [text if isinstance(text, str) else None for text in texts.ravel().tolist()]
    table = ArrowTable(pa.table({"0": pa.array(cells, pa.large_string())}), False, names)
    return table if kind is not RowKind.MIXED and as_vectors(table, table.columns, kind) else None


def as_vectors(table: Table, columns: list[Column], kind: RowKind) -> list[Column]:
    """Those of them that are such columns, judged by their first cells."""
    if len(columns) > _MOST_COLUMNS:
        return []
    is_alone = sum(c.kind is not Kind.INDEX for c in columns) == 1
    kinds = [Kind.TEXT, Kind.OTHER] + [Kind.NUMBER] * bool(kind is RowKind.BITS and table.texts)
    columns = [c for c in columns if c.kind in kinds and not c.length]
    load = next(table.pieces([c.position for c in columns]), None) if columns else None
    pairs = zip(columns, load().columns, strict=True) if load else ()
    found = (_as_vector(c, cells.drop_null()[:_SAMPLED], kind, is_alone) for c, cells in pairs)
    return [column for column in found if column]


def _as_vector(
    column: Column, cells: pa.ChunkedArray, kind: RowKind, is_alone: bool
) -> Column | None:
    item = column.listed
    if is_text(cells.type):
        texts = [text.strip() for text in cells.to_pylist() if not is_missing(text)]
        may_be_bits = kind is RowKind.BITS and (is_alone or not says(ID, column.name))
        if may_be_bits and _are_bits(texts, is_alone):
            item = np.dtype(bool)
        elif texts and all(map(_BRACKETS.fullmatch, texts)):
            item = np.dtype(np.float64)
        cells = pa.chunked_array([texts], pa.large_string())
    if item is None or not len(cells):
        return None
    try:
        lengths = pc.list_value_length(as_lists(cells.combine_chunks(), item)).to_numpy()
    except StrayCell as stray:
        if "..." not in stray.text:  # which reading it will then point out
            return None
        lengths = np.ones(1, np.int64)
    length = int(np.bincount(lengths).argmax())
    # Texts of another length are then refused with their line.
    is_even = np.mean(lengths == length) > (0.5 if is_text(cells.type) else 0.999)
    if kind is RowKind.SERIES or not (is_even and length):
        return replace(column, kind=Kind.OTHER, listed=item) if kind is RowKind.SERIES else None
    return replace(column, kind=Kind.NUMBER, dtype=item, listed=item, length=length)


def _are_bits(texts: list[str], is_alone: bool) -> bool:
    bits = [text for text in texts if re.fullmatch("[01]{2,}", text)]
    is_telling = any(
        len(t) >= _LEAST_BITS[not is_alone] or (is_alone and t[0] == "0") for t in bits
    )
    return is_telling and 0.9 * len(texts) <= len(bits)
