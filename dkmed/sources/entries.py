"""Sparse rows as their entries, in one form whatever held them."""

from collections.abc import Hashable
from typing import Any

from dkmed.batches import Ragged
from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.shapes import MAX_COLUMNS, matrix_shape

MAX_SPARSE_COLUMNS = 2**24
_TABLE_BYTES = 4  # a column, in the table by which a task finds a column's entries


def sparse_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2 or shape[1] <= MAX_COLUMNS:
        return matrix_shape(shape)
    if shape[1] > MAX_SPARSE_COLUMNS:
        raise InputError(
            f"The sparse input has {shape[1]:,} columns and the limit is {MAX_SPARSE_COLUMNS:,}: "
            "drop the empty ones, or hash the features into fewer."
        )
    return shape[0], shape[1]


class EntrySource(Source):
    """Its batches are `Ragged.of_sparse`."""

    is_sparse = True

    def __init__(self, whole: Source):
        self.whole = whole
        self.n_rows, self.n_columns, self.dtype = whole.n_rows, whole.n_columns, whole.dtype
        self.in_memory, self.chunk_rows = whole.in_memory, whole.chunk_rows
        self.chunk_bytes = whole.sparse_chunk_bytes() + _TABLE_BYTES * self.n_columns

    @property
    def row_bytes(self) -> int:
        return self.whole.sparse_row_bytes

    def reader(self, lo: int, hi: int) -> Any:
        return _Entries(self.whole).reader(lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.whole.chunk_around(row)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return self.whole.graph_through(_Entries, "matrix", key, lo, hi)


class _Entries:
    """Wraps an object that has `reader`, and in turn the reader that it gives."""

    def __init__(self, whole: Any):
        self.whole = whole

    def reader(self, lo: int, hi: int) -> "_Entries":
        return _Entries(self.whole.reader(lo, hi))

    def read(self, lo: int, hi: int) -> Ragged:
        return Ragged.of_sparse(self.whole.read_sparse(lo, hi))


def as_read(source: Source, keep_sparse: bool) -> Source:
    """The rows in the form that a metric takes."""
    if keep_sparse:
        return EntrySource(source)
    if source.is_sparse and source.is_wide:
        raise InputError(
            f"The input has {source.n_columns:,} columns and the limit is {MAX_COLUMNS:,} where "
            "sparse rows are made dense: use euclidean, manhattan, cosine or jaccard without "
            "standardize, or reduce it first, as TruncatedSVD does."
        )
    return source
