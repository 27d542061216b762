"""The one interface to input: "give me these rows"."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from dkmed.batches import Ragged
from dkmed.sources.shapes import MAX_COLUMNS

_PROBES, _PROBE_ROWS = 16, 64  # runs of sparse rows, whose entries stand for those of all


@dataclass(frozen=True)
class Schema:
    """The columns of a table that a fit used. It is stored with the result."""

    names: tuple[str, ...]
    # For each column: None if it holds numbers, else its distinct texts. Such a column is read as
    # the index of its text in that list, or NaN where the cell is missing.
    categories: tuple[tuple[str, ...] | None, ...]
    # The columns whose texts are listed in an order of their own. Those of the others are sorted.
    ordered: tuple[int, ...] = ()


class EntryCounts(NamedTuple):
    """Cells of a sparse row that are not zero. They follow from the values alone."""

    usual: int
    heavy: int  # in the fullest stretch of rows that was seen


class Names(NamedTuple):
    """A text for each row. They are read when asked for, a piece at a time, and never kept."""

    pieces: Callable[[], Iterator[Any]]  # of Arrow arrays
    # False for a table's column of text, which may as well hold categories.
    is_index: bool = True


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
    # True if it stores only some of its cells, and the rest are read as zeros. Its readers then
    # also have `read_sparse`, which gives a CSR matrix.
    is_sparse: bool = False

    @property
    def is_boolean(self) -> bool:
        """True if the user's values are all true or false, whatever type they are read as."""
        return self.dtype == bool

    @property
    def is_wide(self) -> bool:
        """True if it has too many columns for its rows to be made dense."""
        return self.n_columns > MAX_COLUMNS

    @cached_property
    def entry_counts(self) -> EntryCounts:
        """Of a sparse source. Rows are read for it: stored counts include zeros and repeats."""
        size = min(_PROBE_ROWS, self.n_rows)
        count = min(_PROBES, -(-self.n_rows // _PROBE_ROWS))
        means = []
        for probe in range(count):
            lo = (self.n_rows - size) * probe // max(count - 1, 1)
            reader: Any = self.reader(lo, lo + size)
            means.append(len(Ragged.of_sparse(reader.read_sparse(lo, lo + size)).entries) / size)
        return EntryCounts(int(sum(means) / max(count, 1)) + 1, int(max(means, default=0)) + 1)

    @property
    def sparse_row_bytes(self) -> int:
        return 8 + self.entry_counts.heavy * (4 + self.dtype.itemsize)

    def sparse_chunk_bytes(self) -> int:
        """`chunk_bytes`, for a reader whose rows stay sparse."""
        return self.chunk_bytes

    @property
    def n_features(self) -> int | None:
        """As scikit-learn counts them; None where a row has no columns."""
        return self.n_columns

    @property
    def row_bytes(self) -> int:
        """Of a usual row, as it is read."""
        return self.n_columns * self.dtype.itemsize

    @property
    def ready_array(self) -> np.ndarray | None:
        """All rows, if they are held as one array that can be used without a copy."""
        return None

    def row_names(self) -> list[Names]:
        """Each way in which the rows may be named, the likeliest first."""
        return []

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

    def graph_through(
        self, view: Callable[[Any], Any], name: str, key: Hashable, lo: int, hi: int
    ) -> dict[Hashable, Any]:
        """Like `graph`, for a source that shows this one's rows through `view`."""
        first, *index = key if isinstance(key, tuple) else (key,)
        inner = (f"{name}-{first}", *index)
        return {**self.graph(inner, lo, hi), key: Task(key, view, TaskRef(inner))}  # type: ignore[arg-type]

    def records(self, positions: Sequence[int]) -> dict[str, list[Any]] | None:
        """For a table, the user's own cells at a few rows, text included, by column name.

        Cells are JSON values: str, int, finite float, bool or None.
        """
        return None

    def close(self) -> None:  # noqa: B027
        """Delete any scratch files. The source must not be read afterwards."""
