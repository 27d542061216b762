"""Rows that differ in length. A batch is `Ragged`, with entries of one or more values."""

from collections.abc import Iterable, Iterator

import numpy as np

from dkmed.batches import Ragged, join
from dkmed.errors import InputError
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.arrays.spooled import RowSpool
from dkmed.sources.base import Lengths, Reader, Source
from dkmed.sources.shapes import MAX_COLUMNS, holding_nan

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
    source: Source, channels: int, most_values: int, span: tuple[int | None, int] | None = None
) -> Source:
    """With no `span`, the rows were padded to `most_values`."""
    starts = range(0, source.n_rows, max(_RUN_ROWS, -(-source.n_rows // _RUNS)))
    runs = [np.diff(source.take(lo, lo + _RUN_ROWS).starts) for lo in starts]
    sampled = np.concatenate(runs or [np.ones(1, np.int64)])
    is_known = len(sampled) == source.n_rows or sampled.min() * channels == most_values
    found = (
        (int(sampled.min()), int(sampled.max())) if is_known else (None, most_values // channels)
    )
    source.lengths = Lengths(channels, sampled, most_values, span or found)
    source.n_columns = max(1, -(-int(sampled.sum()) // len(sampled))) * channels
    return source


class _Spooled(Source):
    """Rows in two scratch files: where each starts, and the entries of all."""

    def __init__(self, batches: Iterable[Ragged], like: np.ndarray, scratch: str | None):
        with (
            RowSpool(scratch, 1, np.dtype(np.int64)) as bounds,
            RowSpool(scratch, like.shape[1], like.dtype) as entries,
        ):
            bounds.add(np.zeros(1, np.int64))
            for batch in batches:
                bounds.add(batch.starts[1:] + entries.n_rows)
                entries.add(batch.entries)
            self.bounds, self.entries = bounds.source(), entries.source()
        super().__init__((bounds.n_rows - 1,), like.dtype)

    def reader(self, lo: int, hi: int) -> Reader:
        self.bounds.reader(lo, hi + 1)  # which checks that this process sees the files
        return self

    def read(self, lo: int, hi: int) -> Ragged:
        starts = self.bounds.take(lo, hi + 1)[:, 0]
        return Ragged(starts - starts[0], self.entries.take(int(starts[0]), int(starts[-1])))


def stored_ragged(
    batches: Iterable[Ragged], like: np.ndarray, in_memory: bool, scratch: str | None
) -> Source:
    """Rows that are read through once, and kept. `like` has the entries' type and width."""
    channels, bounds, n_rows = like.shape[1], [0], 0  # where each stretch starts, and the end
    ends: list[int] = []  # the least and the greatest length of each batch

    def checked() -> Iterator[Ragged]:
        nonlocal n_rows
        for batch in batches:
            check_lengths((lengths := np.diff(batch.starts)) * channels, n_rows)
            ends.extend([int(lengths.min()), int(lengths.max())] if len(batch) else [])
            starts = batch.starts + bounds.pop()
            bounds.extend([*starts[-n_rows % _STRETCH_ROWS : -1 : _STRETCH_ROWS], starts[-1]])
            n_rows += len(batch)
            yield batch

    source: Source
    if in_memory:
        whole = join([Ragged(np.zeros(1, np.int64), like[:0]), *checked()])
        source = MemorySource(whole, (n_rows,), like.dtype)
    else:
        source = _Spooled(checked(), like, scratch)
    most = -(-int(np.diff(bounds).max(initial=1)) // max(1, min(_STRETCH_ROWS, n_rows)))
    return with_lengths(source, channels, most * channels, (min(ends or [0]), max(ends or [0])))


def check_lengths(lengths: np.ndarray, first_row: int) -> None:
    if (long := lengths > MAX_COLUMNS).any():
        raise InputError(
            f"Row {first_row + long.argmax()} has a length of {lengths[long.argmax()]:,}, and the "
            f"limit is {MAX_COLUMNS:,}",
            "shorten or drop it",
        )
