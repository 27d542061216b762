"""Turn a batch of cells into rows of numbers, with texts as codes."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.sources.shapes import holding_nan
from dkmed.sources.tables.lists import as_matrix
from dkmed.sources.tables.notation import MICROSECONDS_A_DAY, StrayCell
from dkmed.sources.tables.table import Column, Kind, is_text

MAX_TEXTS = 100_000
MAX_TEXT_BYTES = 128 << 20
_BYTES_AN_ENTRY = 120

Categories = tuple[tuple[str, ...] | None, ...]


class BadCell(Exception):
    def __init__(self, column: Column, stray: StrayCell):
        super().__init__(column, stray)
        self.column, self.stray = column, stray

    def at(self, place: str, hint: str = "") -> InputError:
        text = self.stray.text if len(self.stray.text) <= 60 else self.stray.text[:57] + "..."
        return InputError(
            f"On {place}, {text!r} in column {self.column.name!r} {self.stray.problem}{hint}."
        )


@dataclass
class Batch:
    """Rows whose codes point into the batch's own lists of texts, so batches need no order."""

    rows: np.ndarray
    texts: dict[int, list[str]]


@dataclass(frozen=True)
class Encoder:
    columns: Sequence[Column]
    missing_texts: Sequence[str]

    @property
    def dtype(self) -> np.dtype:
        numeric = (c.dtype if c.kind is Kind.NUMBER else np.float64 for c in self.columns)
        return holding_nan(np.result_type(*set(numeric)))

    def encode(self, cells: Sequence[pa.ChunkedArray]) -> Batch:
        by_column = np.empty((len(self.columns), len(cells[0])), self.dtype)
        texts, bad = {}, []
        lists: dict[int, np.ndarray] = {}
        for j, (column, chunks) in enumerate(zip(self.columns, cells, strict=True)):
            if column.kind is Kind.TEXT:
                by_column[j], texts[j] = self._codes(_plain(chunks))
                continue
            try:
                if not column.length:
                    by_column[j] = _numbers(column, _plain(chunks))
                    continue
                if column.position not in lists:
                    lists[column.position] = as_matrix(_plain(chunks), column.length)
                by_column[j] = lists[column.position][:, column.item]
            except StrayCell as stray:
                bad.append(BadCell(column, stray))
        if bad:
            raise min(bad, key=lambda cell: cell.stray.index)
        return Batch(np.ascontiguousarray(by_column.T), texts)

    def _codes(self, values: pa.Array) -> tuple[np.ndarray, list[str]]:
        if pa.types.is_floating(values.type):
            values = pc.if_else(pc.is_nan(values), None, values)
        coded = values.cast(pa.large_string()).fill_null("").dictionary_encode()
        texts = [_tidy(text) for text in coded.dictionary.to_pylist()]
        return coded.indices.to_numpy(), ["" if t in self.missing_texts else t for t in texts]


class Codebook:
    """The code of each text: a fitted model's, or else the order in which they turn up."""

    def __init__(self, columns: Sequence[Column], fitted: Categories | None):
        self.columns, self.is_fixed, self.size = columns, fitted is not None, 0
        self.codes = {
            j: {text: code for code, text in enumerate((fitted and fitted[j]) or ())}
            for j, column in enumerate(columns)
            if column.kind is Kind.TEXT
        }

    def recode(self, batch: Batch) -> np.ndarray:
        for j, texts in batch.texts.items():
            self.learn(j, texts)
            lookup = np.array([self.codes[j].get(text, -1) if text else np.nan for text in texts])
            batch.rows[:, j] = lookup[batch.rows[:, j].astype(np.intp)]
        return batch.rows

    def learn(self, j: int, texts: Iterable[str]) -> None:
        if self.is_fixed:
            return
        codes = self.codes[j]
        for text in texts:
            if text and text not in codes:
                codes[text] = len(codes)
                self.size += len(text) + _BYTES_AN_ENTRY
        if len(codes) > MAX_TEXTS or self.size > MAX_TEXT_BYTES:
            raise InputError(
                f"Column {self.columns[j].name!r} has too many different texts (the limits are "
                f"{MAX_TEXTS:,} a column and {MAX_TEXT_BYTES >> 20} MB in all): leave out names "
                "and free text with --columns."
            )

    def categories(self) -> Categories:
        order = tuple if self.is_fixed else lambda texts: tuple(sorted(texts))
        return tuple(
            order(self.codes[j]) if j in self.codes else None for j in range(len(self.columns))
        )

    def ranks(self) -> dict[int, np.ndarray]:
        """For each column whose codes are not final, the place of each code in `categories`."""
        return {
            j: np.argsort([codes[text] for text in sorted(codes)])
            for j, codes in self.codes.items()
            if codes and not self.is_fixed
        }


def _plain(chunks: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(chunks.type):
        value_type = chunks.type.value_type
        plain = pa.large_string() if is_text(value_type) else value_type
        parts = [part.dictionary.cast(plain).take(part.indices) for part in chunks.chunks]
        chunks = pa.chunked_array(parts, plain)
    if chunks.type == pa.string_view():
        chunks = chunks.cast(pa.large_string())
    return chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()


def _numbers(column: Column, values: pa.Array) -> np.ndarray:
    types, kind = pa.types, values.type
    if is_text(kind):
        return column.notation.parse(values)
    if types.is_temporal(kind):
        if types.is_duration(kind) or types.is_time(kind):
            unit = pa.duration("us") if types.is_duration(kind) else pa.time64("us")
        else:
            unit = pa.timestamp("us", getattr(kind, "tz", None))
        ticks = values.cast(unit, safe=False).cast(pa.int64())
        return ticks.to_numpy(zero_copy_only=False) / MICROSECONDS_A_DAY
    if types.is_decimal(kind):
        values = values.cast(pa.string())  # the direct cast is not correctly rounded
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _tidy(text: str) -> str:
    """Texts that look the same are the same: padding and the form of accents do not count."""
    return " ".join(unicodedata.normalize("NFC", text).split())
