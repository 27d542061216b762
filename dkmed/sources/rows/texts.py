"""A text in each row, as code points, exactly as it was given."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.batches import Ragged
from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Source
from dkmed.sources.options import PICKING, Request
from dkmed.sources.rows.columns import lone
from dkmed.sources.rows.columns.encoded import TableSource
from dkmed.sources.rows.ragged import stored_ragged, table_ragged
from dkmed.sources.shapes import is_missing
from dkmed.sources.tables.table import Kind, Table, is_text

_MISSING = sys.maxunicode + 1  # no code point, so as a row's only entry it marks a missing text
_CODEC = "utf-32-le", "surrogatepass"
_NO_LETTERS = np.empty((0, 1), np.uint32)
_STEP_ROWS = 1 << 16
_TOKENS = (
    "give each token a letter of its own, as in `letters = {}; texts = "
    "[''.join(letters.setdefault(t, chr(65 + len(letters))) for t in row) for row in rows]`"
)


def read_texts(container: Any, request: Request) -> Source:
    if isinstance(container, Table):
        return _from_table(container, request)
    request.options.ignore(PICKING, "a list of texts")
    if isinstance(container, Items):
        texts = _as_list(container.given)
        pieces = (texts[lo : lo + _STEP_ROWS] for lo in range(0, len(texts), _STEP_ROWS))
        return _stored(pieces, True, request)
    if container.dtype.kind not in "UT":
        raise InputError(
            "The input holds numbers, not texts",
            "pass a list of str, a table with a column of text, or a file of lines",
        )
    _check_column(container.shape)
    return _stored((rows[:, 0].tolist() for _, rows in container.pieces()), False, request)


def _stored(pieces: Iterable[Sequence[Any]], in_memory: bool, request: Request) -> Source:
    return _sized(stored_ragged(_checked(pieces), _NO_LETTERS, in_memory, request.options.scratch))


def _sized(source: Source) -> Source:
    """All lengths are known, so blocks can be small enough for the longest stretch."""
    assert source.lengths
    source.n_columns = source.lengths.most_values
    return source


def _check_column(shape: tuple[int, ...]) -> None:
    if not shape or shape[1:] not in ((), (1,)):
        remedy = f"pass one column of texts; if a row is a list of tokens, {_TOKENS}"
        raise InputError(f"The array has shape {shape}", remedy)


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, Set | Mapping | Iterator | bytes):
        raise InputError(f"A {type(given).__name__} has no rows by position", "pass a list of str")
    if isinstance(given, Sequence):
        return list(given)
    _check_column((array := np.asanyarray(given)).shape)
    return array.ravel().tolist()


def _checked(pieces: Iterable[Sequence[Any]]) -> Iterator[Ragged]:
    first_row = 0
    for texts in pieces:
        for i, item in enumerate(texts):
            if not (isinstance(item, str) or is_missing(item)):
                raise InputError(
                    f"Row {first_row + i} holds a value of type {type(item).__name__}, not a text",
                    _TOKENS if isinstance(item, list | tuple | np.ndarray) else "convert it to str",
                )
        yield _code_points(list(texts))
        first_row += len(texts)


def _code_points(texts: list[Any]) -> Ragged:
    """Whatever is no text is missing."""
    missing = [i for i, text in enumerate(texts) if not isinstance(text, str)]
    for i in missing:
        texts[i] = "?"
    letters = np.frombuffer("".join(texts).encode(*_CODEC), "<u4").astype(np.uint32)
    batch = Ragged.of(np.fromiter(map(len, texts), np.int64, len(texts)), letters[:, None])
    letters[batch.starts[missing]] = _MISSING
    return batch


class _TextColumn(TableSource):
    def cells_at(self, positions: Sequence[int], rows: Any = None) -> Any:
        return super().cells_at(positions)  # its rows are code points, and give no cell back

    def records(self, positions: Sequence[int], cells: Any = None) -> dict[str, list[Any]]:
        """The table would show 7.0 as a number, and NA as missing."""
        return self.table.records(positions, cells, as_written=self.features[0].position)


def _from_table(table: Table, request: Request) -> Source:
    columns = lone.offered(table, request)
    if len(columns) > 1 and request.options.columns is None:
        columns = [column for column in columns if column.kind is Kind.TEXT] or columns
    column = lone.only(columns, table, request, "texts")
    gaps = table.missing_texts if table.states_missing else None
    convert = partial(_texts, f"Column {column.name!r} of {table.label}", gaps, bool(table.texts))
    texts = table_ragged(table, [column.position], convert, _NO_LETTERS, request.options.scratch)
    return _TextColumn(table, _sized(texts), *lone.beside([column], table, request), [column])


def _texts(what: str, gaps: Sequence[str] | None, is_text_file: bool, piece: pa.Table) -> Ragged:
    """In a text file every cell is text, and only an empty one can leave a text out."""
    cells = piece[0]
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if not (is_text(kind) or cells.null_count == len(cells)):
        raise InputError(
            f"{what} holds {kind}, not texts",
            _TOKENS
            if hasattr(kind, "value_field")
            else f"convert it, or name another in {keyword('columns')}",
        )
    texts = cells.to_pylist()
    if gaps is not None and is_text(cells.type):
        return _code_points([None if str(text).strip() in gaps else text for text in texts])
    return _code_points([text or None for text in texts] if is_text_file else texts)
