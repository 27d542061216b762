"""Turn a batch of cells into rows of numbers, with texts as codes."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources.shapes import holding_nan
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.tables.arrow_types import as_lists, as_matrix
from dkmed.sources.tables.notation import MICROSECONDS_A_DAY, StrayCell
from dkmed.sources.tables.table import BadCell, Column, Kind, Table, is_text

MAX_TEXTS = 100_000
MAX_TEXT_BYTES = 128 << 20
_BYTES_AN_ENTRY = 120

Categories = tuple[tuple[str, ...] | None, ...]


@dataclass
class Batch:
    """Rows whose codes point into the batch's own lists of texts, so batches need no order.

    The list of an ordered column has all its categories, by rank.
    """

    rows: np.ndarray
    texts: dict[int, list[str]]


@dataclass(frozen=True)
class Encoder:
    columns: Sequence[Column]
    missing_texts: Sequence[str]
    states_missing: bool

    @classmethod
    def of(cls, table: Table, columns: Sequence[Column]) -> "Encoder":
        return cls(columns, table.missing_texts, table.states_missing)

    @cached_property
    def dtype(self) -> np.dtype:
        numeric = (c.dtype if c.kind is Kind.NUMBER else np.float64 for c in self.columns)
        return holding_nan(np.result_type(*set(numeric)))

    @cached_property
    def positions(self) -> list[int]:
        """Of the table's columns that it needs."""
        return list(dict.fromkeys(column.position for column in self.columns))

    @cached_property
    def _runs(self) -> list[tuple[int, int]]:
        """Each column by itself, but the items of a list that follow each other together."""
        places = [
            (c.position, (c.item or 0) - j) if c.length else j for j, c in enumerate(self.columns)
        ]
        starts = [j for j, place in enumerate(places) if not j or place != places[j - 1]]
        return list(pairwise([*starts, len(places)]))

    def encode(self, columns: Sequence[pa.ChunkedArray]) -> Batch:
        """Of the cells at its `positions`."""
        cells = dict(zip(self.positions, columns, strict=True))
        rows = np.empty((len(columns[0]), len(self.columns)), self.dtype)
        texts, bad = {}, []
        for j, end in self._runs:
            column = self.columns[j]
            chunks = cells[column.position]
            try:
                if column.kind is Kind.TEXT:
                    rows[:, j], texts[j] = self._codes(_plain(chunks))
                    if column.ordered:
                        rows[:, j], texts[j] = self._ranked(column, chunks, rows[:, j], texts[j])
                elif column.length:
                    items = as_matrix(as_lists(_plain(chunks), column.dtype), column.length)
                    rows[:, j:end] = items[:, column.item :][:, : end - j]
                else:
                    read = self._without_stated if self.states_missing else _numbers
                    rows[:, j] = read(column, _plain(chunks))
            except StrayCell as stray:
                bad.append(BadCell(column, stray))
        if bad:
            raise min(bad, key=lambda cell: cell.stray.index)
        return Batch(rows, texts)

    def _without_stated(self, column: Column, cells: pa.Array) -> np.ndarray:
        """A stated number marks a gap however it is written, and the usual texts do not."""
        is_gap = np.zeros(len(cells), bool)
        if is_text(cells.type):
            cells = pc.utf8_trim_whitespace(cells.cast(pa.large_string())).fill_null("")
            gaps = pc.is_in(cells, pa.array(self.missing_texts, pa.large_string()))
            cells, is_gap = pc.if_else(gaps, "", cells), gaps.to_numpy(zero_copy_only=False)
        values = _numbers(column, cells).astype(np.float64)
        if is_text(cells.type) and (odd := np.isnan(values) & ~is_gap).any():
            remedy = f"correct it, or add it to {keyword('missing')}"
            raise StrayCell(at := int(odd.argmax()), cells[at].as_py(), "is no value", remedy)
        marks = []
        for text in self.missing_texts:
            with suppress(ValueError):
                marks.append(float(np.float32(text)) if cells.type == "float" else float(text))
        return np.where(np.isin(values, marks), np.nan, values)

    def _codes(self, values: pa.Array) -> tuple[np.ndarray, list[str]]:
        if pa.types.is_floating(values.type):
            values = pc.if_else(pc.is_nan(values), None, values)
        coded = values.cast(pa.large_string()).fill_null("").dictionary_encode()
        texts = [normal(text, Ignoring.SPACING) for text in coded.dictionary.to_pylist()]
        return coded.indices.to_numpy(), ["" if t in self.missing_texts else t for t in texts]

    def _ranked(
        self, column: Column, chunks: pa.ChunkedArray, codes: np.ndarray, texts: list[str]
    ) -> tuple[np.ndarray, list[str]]:
        if column.levels:
            lists = [pa.array(column.levels)]
        else:
            lists = [c.dictionary for c in chunks.chunks if pa.types.is_dictionary(c.type)]
        levels = ["", *_one_order(column, [self._codes(listed)[1] for listed in lists])]
        rank = {text: at for at, text in enumerate(levels)}
        if unlisted := [text for text in texts if text not in rank]:
            raise InputError(
                f"{unlisted[0]!r} is not among the ordered categories of column {column.name!r}",
                "give every part of the table the same categories",
            )
        return np.array([rank[text] for text in texts])[codes.astype(np.intp)], levels


class Codebook:
    """The code of each text: a fitted model's, or else the order in which they turn up."""

    def __init__(self, columns: Sequence[Column], fitted: Categories | None):
        self.columns, self.is_fixed, self.size = columns, fitted is not None, 0
        self.codes = {
            j: {text: code for code, text in enumerate((fitted and fitted[j]) or ())}
            for j, column in enumerate(columns)
            if column.kind is Kind.TEXT
        }
        self.orders: dict[int, set[tuple[str, ...]]] = {
            j: set() for j in self.codes if columns[j].ordered
        }

    def recode(self, batch: Batch) -> np.ndarray:
        for j, texts in batch.texts.items():
            self.learn(j, texts)
            lookup = np.array([self.codes[j].get(text, -1) if text else np.nan for text in texts])
            batch.rows[:, j] = lookup[batch.rows[:, j].astype(np.intp)]
        return batch.rows

    def learn(self, j: int, texts: Sequence[str]) -> None:
        if self.is_fixed:
            return
        if j in self.orders:
            self.orders[j].add(tuple(texts))
        codes = self.codes[j]
        for text in texts:
            if text and text not in codes:
                codes[text] = len(codes)
                self.size += len(text) + _BYTES_AN_ENTRY
        if len(codes) > MAX_TEXTS or self.size > MAX_TEXT_BYTES:
            raise InputError(
                f"Column {self.columns[j].name!r} has too many different texts (the limits are "
                f"{MAX_TEXTS:,} a column and {MAX_TEXT_BYTES >> 20} MB in all)",
                "leave out names and free text",
            )

    def categories(self) -> Categories:
        return tuple(self._listed(j) if j in self.codes else None for j in range(len(self.columns)))

    def _listed(self, j: int) -> tuple[str, ...]:
        if self.is_fixed:
            return tuple(self.codes[j])
        if j in self.orders:
            return _one_order(self.columns[j], self.orders[j])
        return tuple(sorted(self.codes[j]))

    def ranks(self) -> dict[int, np.ndarray]:
        """For each column whose codes are not final, the place of each code in `categories`."""
        return {
            j: np.argsort([codes[text] for text in self._listed(j)])
            for j, codes in self.codes.items()
            if codes and not self.is_fixed
        }


def _one_order(column: Column, lists: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """The only order that agrees with those of all parts of a table."""
    sorter, steps = TopologicalSorter[str](), set[tuple[str, str]]()
    for listed in lists:
        levels = dict.fromkeys(filter(None, listed))
        steps.update(pairwise(levels))
        for level in levels:
            sorter.add(level)
    for lower, higher in steps:
        sorter.add(higher, lower)
    with suppress(CycleError):
        order = tuple(sorter.static_order())
        if steps.issuperset(pairwise(order)):
            return order
    raise InputError(
        "The parts of the table do not agree on one order for the categories of column "
        f"{column.name!r}",
        "give each part the same categories, or make them unordered",
    )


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
    if (types.is_floating(kind) or types.is_integer(kind)) and not values.null_count:
        return values.to_numpy()
    if types.is_decimal(kind):
        values = values.cast(pa.string())  # the direct cast is not correctly rounded
    return values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def count_gaps(rows: np.ndarray) -> np.ndarray:
    missing = np.isnan(rows)
    return missing.sum(axis=0) if missing.any() else np.zeros(rows.shape[1], np.int64)
