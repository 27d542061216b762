"""The one interface to input: "give me these rows"."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from dask.task_spec import DataNode


@dataclass(frozen=True)
class Schema:
    """The columns of a table that a fit used. It is stored with the result."""

    names: tuple[str, ...]
    # For each column: None if it holds numbers, else its sorted distinct texts. Such a column is
    # read as the index of its text in that list, or NaN where the cell is missing.
    categories: tuple[tuple[str, ...] | None, ...]


class Reader(Protocol):
    def read(self, lo: int, hi: int) -> np.ndarray:
        """Rows [lo, hi) of the whole input, with shape (hi - lo, n_columns), in its own type.

        The array may be a read-only or strided view, so callers never write to it. A task makes
        its calls in ascending order, which lets a reader keep the chunks that it decoded last.
        """


class Source(ABC):
    """A two-dimensional array of real numbers, wherever it lives."""

    n_rows: int
    n_columns: int
    dtype: np.dtype
    schema: Schema | None = None
    # True if the user passed the rows in memory, so that labels may be held in memory too.
    in_memory: bool = False
    # Rows that are decoded together, and the bytes that a reader holds while it decodes them.
    chunk_rows: int = 1
    chunk_bytes: int = 0
    # The rows in each part of a Dask collection, empty ones too.
    partitions: Sequence[int] | None = None
    # The column that was set aside as the weights, as a source of one column.
    weights: "Source | None" = None
    # True if it has named or typed columns of its own, which `records` gives back.
    is_table: bool = False
    # True if it stores only some of its cells, and the rest are read as zeros.
    is_sparse: bool = False

    @property
    def n_features(self) -> int | None:
        """As scikit-learn counts them; None where a row has no columns."""
        return self.n_columns

    @property
    def row_bytes(self) -> int:
        """Of a usual row, as it is read."""
        return self.n_columns * self.dtype.itemsize

    @abstractmethod
    def reader(self, lo: int, hi: int) -> Reader:
        """Open rows [lo, hi) in this process, with no remote request.

        Raises MissingPathError if it cannot see them; for a remote input, the first read does.
        """

    def chunk_around(self, row: int) -> tuple[int, int]:
        """The rows [lo, hi) that must be fetched or decoded together with this one."""
        lo = row - row % self.chunk_rows
        return lo, min(lo + self.chunk_rows, self.n_rows)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        """A Dask graph whose `key` gives an object with this class's `reader`, for rows [lo, hi).

        A source on disk is small and travels whole. One in memory sends those rows alone, and a
        Dask collection adds the tasks that make them.
        """
        return {key: DataNode(key, self)}

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]] | None:
        """For a table, the user's own cells at a few rows, text included, by column name.

        Cells are JSON values: str, int, finite float, bool or None.
        """
        return None

    def close(self) -> None:  # noqa: B027
        """Delete any scratch files. The source must not be read afterwards."""
