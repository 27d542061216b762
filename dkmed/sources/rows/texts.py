"""A text in each row, as code points, exactly as it was given."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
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
from dkmed.sources.rows.ragged import check_lengths, stored_ragged
from dkmed.sources.shapes import is_missing
from dkmed.sources.tables.table import Column, Kind, Table, distinct_names, is_text

_MISSING = sys.maxunicode + 1  # no code point, so as a row's only entry it marks a missing text
_CODEC = "utf-32-le", "surrogatepass"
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
    like = np.empty((0, 1), np.uint32)
    source = stored_ragged(_code_points(pieces), like, in_memory, request.options.scratch)
    assert source.lengths
    # All lengths are known, so blocks can be small enough for the longest stretch.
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


def _code_points(pieces: Iterable[Sequence[Any]]) -> Iterator[Ragged]:
    first_row = 0
    for texts in map(list, pieces):
        missing = [i for i, text in enumerate(texts) if not isinstance(text, str)]
        for i in missing:
            if not is_missing(item := texts[i]):
                raise InputError(
                    f"Row {first_row + i} holds a value of type {type(item).__name__}, not a text",
                    _TOKENS if isinstance(item, list | tuple | np.ndarray) else "convert it to str",
                )
            texts[i] = "?"
        lengths = np.fromiter(map(len, texts), np.int64, len(texts))
        check_lengths(lengths, first_row)
        letters = np.frombuffer("".join(texts).encode(*_CODEC), "<u4").astype(np.uint32)
        batch = Ragged.of(lengths, letters[:, None])
        letters[batch.starts[missing]] = _MISSING
        first_row += len(texts)
        yield batch


class _TextColumn(TableSource):
    def records(self, positions: Sequence[int]) -> dict[str, list[Any]]:
        """The table would show 7.0 as a number, and NA as missing."""
        name = distinct_names([c.name for c in self.table.columns])[self.features[0].position]
        letters = (self.take(row, row + 1).entries.astype("<u4") for row in positions)
        return self.table.records(positions) | {
            name: [x.tobytes().decode(*_CODEC) for x in letters]
        }


def _from_table(table: Table, request: Request) -> Source:
    columns = lone.offered(table, request)
    if len(columns) > 1 and request.options.columns is None:
        columns = [column for column in columns if column.kind is Kind.TEXT] or columns
    column = lone.only(columns, table, request, "texts")
    pieces = (_texts(cells[0], column, table) for cells in table.read_through([column.position]))
    texts = _stored(pieces, table.in_memory, request)
    return _TextColumn(table, texts, *lone.beside([column], table, request), [column])


def _texts(cells: pa.ChunkedArray, column: Column, table: Table) -> list[Any]:
    if table.states_missing and is_text(cells.type):
        return [None if str(t).strip() in table.missing_texts else t for t in cells.to_pylist()]
    if table.texts:  # where every cell is text, and only an empty one can leave a text out
        return [text or None for text in cells.to_pylist()]
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if not (is_text(kind) or cells.null_count == len(cells)):
        raise InputError(
            f"Column {column.name!r} of {table.label} holds {kind}, not texts",
            _TOKENS
            if hasattr(kind, "value_field")
            else f"convert it, or name another in {keyword('columns')}",
        )
    return cells.to_pylist()
