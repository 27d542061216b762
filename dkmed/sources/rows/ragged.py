"""Rows that differ in length. A batch is `Ragged`, with entries of one or more values."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from dkmed.batches import Ragged, join
from dkmed.errors import InputError
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.arrays.spooled import spooled_like
from dkmed.sources.base import Lengths, Source
from dkmed.sources.shapes import MAX_COLUMNS, holding_nan
from dkmed.sources.tables.table import BadCell, Job, Table

# Lengths are sampled in a few runs of rows, since each run may have to decode a chunk.
_RUNS, _RUN_ROWS = 8, 64
_STRETCH_ROWS = 1024  # few enough that a block of long rows is not averaged away


def series_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if holding_nan(dtype).itemsize == 4 else np.float64)


def without_padding(batch: Ragged) -> Ragged:
    """Padding is the steps at the end of a series in which every channel is NaN."""
    starts, missing = batch.starts, np.isnan(batch.entries[:, 0])
    if not missing.any():
        return batch
    missing[missing] = np.isnan(batch.entries.compress(missing, axis=0)).all(axis=1)
    ends = np.flatnonzero(np.concatenate([[True], ~missing]))  # of steps with a value
    lengths = np.maximum(ends[np.searchsorted(ends, starts[1:], "right") - 1] - starts[:-1], 0)
    runs = np.column_stack([lengths, np.diff(starts) - lengths]).ravel()
    kept = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    return Ragged.of(lengths, batch.entries.compress(kept, axis=0))


def with_lengths(
    source: Source, channels: int, most_values: int, span: tuple[int | None, int] | None
) -> Source:
    """A span whose shortest row is not known says how far the rows were padded."""
    starts = range(0, source.n_rows, max(_RUN_ROWS, -(-source.n_rows // _RUNS)))
    runs = [np.diff(source.take(lo, lo + _RUN_ROWS).starts) for lo in starts]
    sampled = np.concatenate(runs or [np.ones(1, np.int64)])
    is_even = span is not None and sampled.min() == span[1]
    if len(sampled) == source.n_rows or (is_even and span and span[0] is None):
        span = int(sampled.min()), int(sampled.max())
    source.lengths = Lengths(channels, sampled, most_values, span)
    source.n_columns = max(1, -(-int(sampled.sum()) // len(sampled))) * channels
    return source


class _Extents:
    """What is kept of the lengths of all rows, as they go by."""

    def __init__(self, channels: int):
        self.channels, self.n_rows = channels, 0
        self.bounds = [0]  # where each stretch starts, and the end
        self.ends: list[int] = []  # the least and the greatest length of each batch

    def add(self, lengths: np.ndarray) -> None:
        starts = Ragged.of(lengths, np.empty(0)).starts + self.bounds.pop()
        _check_lengths(np.diff(starts) * self.channels, self.n_rows)
        self.ends += [int(lengths.min()), int(lengths.max())] if len(lengths) else []
        self.bounds += [*starts[-self.n_rows % _STRETCH_ROWS : -1 : _STRETCH_ROWS], starts[-1]]
        self.n_rows += len(lengths)

    def noting(self, batch: Ragged) -> Ragged:
        self.add(np.diff(batch.starts))
        return batch

    @property
    def most_values(self) -> int:
        most = int(np.diff(self.bounds).max(initial=1))
        return -(-most // max(1, min(_STRETCH_ROWS, self.n_rows))) * self.channels

    def of(self, source: Source) -> Source:
        ends = self.ends or [0]
        return with_lengths(source, self.channels, self.most_values, (min(ends), max(ends)))


def _no_rows(like: np.ndarray) -> Ragged:
    return Ragged(np.zeros(1, np.int64), like[:0])


def stored_ragged(
    batches: Iterable[Ragged], like: np.ndarray, in_memory: bool, scratch: str | None
) -> Source:
    """Rows that are read through once, and kept. `like` has the entries' type and width."""
    extents, empty = _Extents(like.shape[1]), _no_rows(like)
    batches = map(extents.noting, batches)
    if in_memory:
        return extents.of(MemorySource(join([empty, *batches])))
    return extents.of(spooled_like(empty, batches, scratch))


def table_ragged(
    table: Table, positions: list[int], convert: Job, like: np.ndarray, scratch: str | None,
    most_values: int = 0,
) -> Source:  # fmt: skip
    """`most_values` spares a table that stays where it is a read for the lengths of its rows."""

    def through(job: Job) -> Iterator[Any]:
        try:
            yield from table.through(positions, job)
        except BadCell as bad:
            raise bad.at(table.place(sum(table.lengths) + bad.stray.index)) from None
        table.tell_of_skipped()

    def source(most_values: int) -> Source:
        return table.source(positions, convert, _no_rows(like), 8 + most_values * like.itemsize)

    if not table.stays:
        return stored_ragged(through(convert), like, table.in_memory, scratch)
    if most_values:
        return with_lengths(source(most_values), like.shape[1], most_values, None)
    extents = _Extents(like.shape[1])
    for lengths in through(partial(_lengths, convert)):
        extents.add(lengths)
    return extents.of(source(extents.most_values))


def _lengths(convert: Job, cells: Any) -> np.ndarray:
    lengths = np.diff(convert(cells).starts)
    return lengths.astype(np.min_scalar_type(lengths.max(initial=0)))


def _check_lengths(lengths: np.ndarray, first_row: int) -> None:
    if (long := lengths > MAX_COLUMNS).any():
        raise InputError(
            f"Row {first_row + long.argmax()} has a length of {lengths[long.argmax()]:,}, and the "
            f"limit is {MAX_COLUMNS:,}",
            "shorten or drop it",
        )
