"""The two ways in which a table's cells become rows: once, into a copy, or on every read."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.arrays.spooled import RowSpool
from dkmed.sources.base import Source
from dkmed.sources.rows.columns.coding import Batch, Codebook, Encoder, count_gaps
from dkmed.sources.sampling import rows_in, runs_in_parts
from dkmed.sources.tables.table import Column, Kind, Table

MANY_GAPS = 1 / 3  # past this share of empty cells, a column is likelier worth losing than the rows
_EXACT = 2**53

# A source for each encoder, and the gaps in each column of the first.
Made = tuple[list[Source], np.ndarray]


def _positions(encoders: list[Encoder]) -> list[int]:
    return list(dict.fromkeys(j for encoder in encoders for j in encoder.positions))


def _encode(encoders: list[Encoder], cells: pa.Table) -> list[Batch]:
    by_position = dict(zip(_positions(encoders), cells.columns, strict=True))
    return [encoder.encode([by_position[j] for j in encoder.positions]) for encoder in encoders]


def copied(table: Table, encoders: list[Encoder], codebook: Codebook, scratch: str | None) -> Made:
    n_rows, gaps = sum(table.lengths), np.zeros(len(encoders[0].columns), np.int64)
    with ExitStack() as stack:
        matrices: list[Any] = [
            _HeldRows(n_rows, len(encoder.columns), encoder.dtype)
            if table.in_memory
            else stack.enter_context(RowSpool(scratch, len(encoder.columns), encoder.dtype))
            for encoder in encoders
        ]
        for batches in table.through(_positions(encoders), partial(_encode, encoders)):
            for matrix, batch in zip(matrices, batches, strict=True):
                matrix.add(codebook.recode(batch))
            gaps += count_gaps(batches[0].rows)
        if ranks := codebook.ranks():
            matrices[0].change(partial(_renumber, ranks))
        return [matrix.source() for matrix in matrices], gaps


class _HeldRows:
    """In place of a `RowSpool`, for a table that is in memory."""

    def __init__(self, n_rows: int, n_columns: int, dtype: np.dtype):
        self.rows, self.n_rows = np.empty((n_rows, n_columns), dtype), 0

    def add(self, rows: np.ndarray) -> None:
        self.rows[self.n_rows : self.n_rows + len(rows)] = rows
        self.n_rows += len(rows)

    def change(self, in_place: Callable[[np.ndarray], None]) -> None:
        in_place(self.rows)

    def source(self) -> Source:
        return MemorySource(self.rows)


def _renumber(ranks: dict[int, np.ndarray], rows: np.ndarray) -> None:
    for j, rank in ranks.items():
        present = ~np.isnan(rows[:, j])
        rows[present, j] = rank[rows[present, j].astype(np.intp)]


def in_place(table: Table, encoders: list[Encoder], codebook: Codebook) -> Made:
    """The gaps are counted only if the table is gone through first."""

    def source(encoder: Encoder) -> Source:
        final = Codebook(encoders[0].columns, codebook.categories())
        empty = np.empty((0, len(encoder.columns)), encoder.dtype)
        convert = partial(_rows, encoder, final)
        return table.source(encoder.positions, convert, empty, empty.shape[1] * empty.itemsize)

    gaps, columns = (
        np.zeros(len(encoders[0].columns), np.int64),
        [c for e in encoders for c in e.columns],
    )
    has_texts = any(Kind.TEXT in (c.kind, table.columns[c.position].kind) for c in columns)
    if (
        table.is_at_hand
        or has_texts
        or not table.is_counted
        or _promises_trouble(source(encoders[0]))
    ):
        for texts, own_gaps in table.through(_positions(encoders), partial(_survey, encoders)):
            gaps += own_gaps
            for j in texts:
                codebook.learn(j, texts[j])
    return list(map(source, encoders)), gaps


def _promises_trouble(source: Source) -> bool:
    """By a sample: a bad cell, or so many gaps that they may be too many."""
    with suppress(InputError):
        rows = rows_in(source, runs_in_parts(source))
        return bool(count_gaps(rows).max() >= MANY_GAPS / 2 * len(rows))
    return True


def _survey(encoders: list[Encoder], cells: pa.Table) -> tuple[dict[int, list[str]], np.ndarray]:
    features = _encode(encoders, cells)[0]
    gaps = count_gaps(features.rows)
    for j, texts in features.texts.items():
        gaps[j] = np.isin(
            features.rows[:, j], [i for i, text in enumerate(texts) if not text]
        ).sum()
    return features.texts, gaps


def _rows(encoder: Encoder, codebook: Codebook, cells: pa.Table) -> np.ndarray:
    return codebook.recode(_encode([encoder], cells)[0])


def cells_of(rows: Any, features: Sequence[Column], schema: pa.Schema) -> dict[int, pa.Array]:
    """The columns of the table that these rows give back exactly, by their positions."""
    found = {}
    for position, own in groupby(enumerate(features), lambda pair: pair[1].position):
        places, columns = zip(*own, strict=True)
        held, values, length = schema.field(position).type, rows[:, places], columns[0].length
        item = getattr(held, "value_type", held) if length else held
        is_whole = [c.item for c in columns] == (list(range(length)) if length else [None])
        is_number = item in (pa.float32(), pa.float64()) or pa.types.is_integer(item)
        if (
            is_whole
            and is_number
            and columns[0].kind is Kind.NUMBER
            and (abs(values) < _EXACT).all()
        ):
            flat = pa.array(values.ravel()).cast(item, safe=False)
            found[position] = pa.FixedSizeListArray.from_arrays(flat, length) if length else flat
    return found
