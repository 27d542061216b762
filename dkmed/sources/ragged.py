"""Sources whose rows differ in length. A batch is `Ragged`, with entries of one or more values."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from dask.task_spec import DataNode

from dkmed.batches import Ragged, join
from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.shapes import MAX_COLUMNS

# Lengths are sampled in a few runs of rows, since each run may have to decode a chunk.
_RUNS, _RUN_ROWS = 8, 64
_STRETCH_ROWS = 1024  # few enough that a block of long rows is not averaged away


class RaggedSource(Source):
    """`n_columns` counts the values in a usual row. It decides the blocks, so it and
    `sampled_lengths` follow from the rows alone, whatever holds or pads them."""

    channels: int  # values in an entry
    sampled_lengths: np.ndarray
    most_values: int  # in a row, on average, in any stretch of rows

    @property
    def n_features(self) -> None:
        return None

    @property
    def row_bytes(self) -> int:
        return self.most_values * self.dtype.itemsize + 8

    def sample(self) -> None:
        n_rows, found = self.n_rows, [np.zeros(0, np.int64)]
        step = max(_RUN_ROWS, -(-n_rows // _RUNS))
        for lo in range(0, n_rows, step):
            hi = min(lo + _RUN_ROWS, n_rows)
            batch: Any = self.reader(lo, hi).read(lo, hi)
            found.append(np.diff(batch.starts))
        self.sampled_lengths = lengths = np.concatenate(found) if n_rows else np.ones(1, np.int64)
        self.n_columns = max(1, -(-int(lengths.sum()) // len(lengths))) * self.channels


class _HeldRows:
    """Rows in memory, from `first_row` of the whole on."""

    def __init__(self, rows: Ragged, first_row: int = 0):
        self.rows, self.first_row = rows, first_row

    def reader(self, lo: int, hi: int) -> "_HeldRows":
        return self

    def read(self, lo: int, hi: int) -> Ragged:
        starts = self.rows.starts[lo - self.first_row : hi - self.first_row + 1]
        return Ragged(starts - starts[0], self.rows.entries[starts[0] : starts[-1]])

    def starts(self, lo: int, hi: int) -> np.ndarray:
        return self.rows.starts[lo : hi + 1]

    def part(self, lo: int, hi: int) -> "_HeldRows":
        return _HeldRows(self.read(lo, hi), lo)

    def close(self) -> None:
        """The memory goes with the object."""


class _ScratchRows:
    """Rows in two scratch files: where each starts, and the entries of all."""

    def __init__(self, batches: Iterable[Ragged], parent: str | None, like: np.ndarray):
        from dkmed.sources.tables.matrix import ScratchMatrix

        bounds = ScratchMatrix(parent, 1, np.dtype(np.int64))
        entries = ScratchMatrix(parent, like.shape[1], like.dtype)
        try:
            bounds.append(np.zeros((1, 1), np.int64))
            for batch in batches:
                bounds.append(batch.starts[1:, None] + entries.n_rows)
                entries.append(np.ascontiguousarray(batch.entries))
            self.bounds, self.entries = bounds.finish({}), entries.finish({})
        except BaseException:
            bounds.discard()
            entries.discard()
            raise

    def reader(self, lo: int, hi: int) -> "_ScratchRows":
        self.bounds.reader(lo, hi + 1)  # which checks that this process sees the files
        return self

    def read(self, lo: int, hi: int) -> Ragged:
        starts = self.starts(lo, hi)
        first, last = int(starts[0]), int(starts[-1])
        return Ragged(starts - first, self.entries.reader(first, last).read(first, last))

    def starts(self, lo: int, hi: int) -> np.ndarray:
        return self.bounds.reader(lo, hi + 1).read(lo, hi + 1)[:, 0]

    def part(self, lo: int, hi: int) -> "_ScratchRows":
        return self

    def close(self) -> None:
        self.bounds.close()
        self.entries.close()


class StoredRagged(RaggedSource):
    """Rows that were read through once, and are kept in memory or else in scratch files.

    `like` is an array of the entries' type and width.
    """

    def __init__(
        self,
        batches: Iterable[Ragged],
        like: np.ndarray,
        in_memory: bool = True,
        scratch: str | None = None,
    ):
        self.dtype, self.channels, self.in_memory = like.dtype, like.shape[1], in_memory
        self.n_rows = 0
        checked = map(self._checked, batches)
        self.rows: _HeldRows | _ScratchRows
        if in_memory:
            whole: Any = join([Ragged(np.zeros(1, np.int64), like[:0]), *checked])
            self.rows = _HeldRows(whole)
        else:
            self.rows = _ScratchRows(checked, scratch, like)
        most, step = 1, max(1, min(_STRETCH_ROWS, self.n_rows))
        for lo in range(0, self.n_rows, step):
            starts = self.rows.starts(lo, min(lo + step, self.n_rows))
            most = max(most, -(-int(starts[-1] - starts[0]) // step))
        self.most_values = most * self.channels
        self.sample()

    def _checked(self, batch: Ragged) -> Ragged:
        check_lengths(np.diff(batch.starts) * self.channels, self.n_rows)
        self.n_rows += len(batch)
        return batch

    def reader(self, lo: int, hi: int) -> Any:
        return self.rows.reader(lo, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, self.rows.part(lo, hi))}

    def close(self) -> None:
        self.rows.close()


def check_lengths(lengths: np.ndarray, first_row: int) -> None:
    if (long := lengths > MAX_COLUMNS).any():
        raise InputError(
            f"Row {first_row + long.argmax()} has a length of {lengths[long.argmax()]:,}, and the "
            f"limit is {MAX_COLUMNS:,}: shorten or drop it."
        )


def has_type(data: Any, module: str, *names: str) -> bool:
    """Whether its class, or a base of that, has one of these names in this library."""
    kinds = type(data).__mro__
    return any(k.__module__.partition(".")[0] == module and k.__name__ in names for k in kinds)


def is_missing(item: Any) -> bool:
    is_nan = isinstance(item, float | np.floating) and np.isnan(item)
    return item is None or is_nan or has_type(item, "pandas", "NAType")


def column_as_table(data: Any) -> Any:
    """One column of Arrow or Polars as a table. Anything else is given back."""
    if has_type(data, "polars", "Series"):
        data = data.to_arrow()
    if has_type(data, "pyarrow", "Array", "ChunkedArray"):
        from dkmed.sources.tables.ragged import lone_column

        return lone_column(data)
    return data
