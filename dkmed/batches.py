"""Batches of rows. Only sources and metrics look inside one.

All other code counts a batch with `len`, takes rows from it with `batch[which]`, asks for its
`nbytes`, and joins, hashes or stores it with the functions here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_RAGGED = "ragged"  # no dense batch is a lone text, so this marks the other form


@dataclass(frozen=True)
class Ragged:
    """Rows of unequal length: row i is entries[starts[i]:starts[i + 1]]."""

    starts: np.ndarray  # int64, from 0
    entries: np.ndarray

    @classmethod
    def of(cls, lengths: np.ndarray, entries: np.ndarray) -> "Ragged":
        return cls(np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]), entries)

    @classmethod
    def of_sparse(cls, matrix: Any) -> "Ragged":
        """The rows of a CSR matrix, as entries with a `column` and a `value`.

        Equal values give equal bytes: columns ascend, none comes twice, and no value is zero.
        """
        starts, columns, values = matrix.indptr.astype(np.int64), matrix.indices, matrix.data
        columns, values = columns[: starts[-1]], values[: starts[-1]]
        if not matrix.has_canonical_format:
            width = matrix.shape[1]
            firsts = np.arange(len(starts)) * width
            cells = np.repeat(firsts[:-1], np.diff(starts)) + columns
            cells, which = np.unique(cells, return_inverse=True)
            sums = np.zeros(len(cells), values.dtype)
            np.add.at(sums, which, values)  # in stored order, as `toarray` adds them
            starts, columns, values = np.searchsorted(cells, firsts), cells % width, sums
        if values.itemsize > 8:  # a long double has bytes of padding, which would be hashed
            values = values.astype(np.float64)
        if not values.all():
            kept = np.flatnonzero(values)
            starts, columns, values = np.searchsorted(kept, starts), columns[kept], values[kept]
        entries = np.empty(len(values), [("column", "i4"), ("value", values.dtype.name)])
        entries["column"], entries["value"] = columns, values
        return cls(starts, entries)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, which: np.ndarray | slice) -> "Ragged":
        if isinstance(which, slice) and (rows := range(len(self))[which]) and rows.step == 1:
            starts = self.starts[rows.start : rows.stop + 1]  # a view, as that of an array is
            return Ragged(starts - starts[0], self.entries[starts[0] : starts[-1]])
        firsts = self.starts[:-1][which]
        lengths = self.starts[1:][which] - firsts
        shifts = np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)
        shifts += np.arange(len(shifts))
        return Ragged.of(lengths, self.entries.take(shifts, axis=0))

    def row_of(self, entry: Any) -> Any:
        return np.searchsorted(self.starts, entry, side="right") - 1

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    @property
    def dtype(self) -> np.dtype:
        return self.entries.dtype

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.entries.nbytes


# The rows of an array lie along its first axis, whatever its type and its other axes.
Batch = np.ndarray | Ragged


def take(batch: Any, which: np.ndarray | slice) -> Any:
    """`batch[which]`, in a third of the time for narrow rows. A named tuple's fields each are."""
    if isinstance(batch, tuple):
        return type(batch)(*(take(field, which) for field in batch))
    is_plain = isinstance(batch, np.ndarray) and batch.flags.c_contiguous
    if is_plain and isinstance(which, np.ndarray) and which.dtype.kind == "i":
        return batch.take(which, axis=0)
    return batch[which]


def evenly(count: int, size: int) -> np.ndarray:
    """So many of `size` places, at even steps from the first."""
    return np.arange(count) * size // max(count, 1)


def join(batches: Sequence[Any]) -> Any:
    if isinstance(batches[0], tuple):  # a named one, whose fields have an entry for each row
        return type(batches[0])(*map(join, zip(*batches, strict=True)))
    if hasattr(batches[0], "tocsr"):  # as sparse rows are read, before they are made ragged
        from scipy.sparse import vstack

        return vstack(batches, format="csr")
    if not isinstance(batches[0], Ragged):
        return np.concatenate(batches)
    lengths = np.concatenate([np.diff(batch.starts) for batch in batches])
    return Ragged.of(lengths, np.concatenate([batch.entries for batch in batches]))


def to_arrays(batch: Batch) -> tuple[np.ndarray, ...]:
    """For hashing and storing: in this machine's byte order, whatever the input's was."""
    if isinstance(batch, Ragged):
        return np.asarray(_RAGGED), batch.starts, *to_arrays(batch.entries)
    return (batch.astype(batch.dtype.newbyteorder("="), copy=False),)


def from_arrays(arrays: Iterator[np.ndarray]) -> Batch:
    """Takes as many arrays as `to_arrays` gave."""
    first = next(arrays)
    return Ragged(next(arrays), next(arrays)) if first.ndim == 0 else first


def lots(positions: np.ndarray) -> np.ndarray:
    """In [0, 1), by SplitMix64's mixing: even steps would fall in with periodic data."""
    mixed = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return (mixed >> np.uint64(11)).view(np.int64) * 2.0**-53
