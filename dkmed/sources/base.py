"""The one interface to input: "give me these rows"."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import DataNode

from dkmed.batches import Ragged
from dkmed.errors import InputError, RowError
from dkmed.kinds import RowKind
from dkmed.sources.shapes import MAX_COLUMNS, matrix_shape

CELLS_A_PIECE = 1 << 19  # a few megabytes, in which the calling process goes through an input
_SENT_COPIES = 3  # of rows on their way to a cluster: as read, as pickled and in the scheduler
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

    @classmethod
    def of_numbers(cls, names: Sequence[str]) -> "Schema":
        return cls(tuple(names), (None,) * len(names))

    @property
    def has_texts(self) -> bool:
        return any(texts is not None for texts in self.categories)


class EntryCounts(NamedTuple):
    """Cells of a sparse row that are not zero. They follow from the values alone."""

    usual: int
    heavy: int  # in the fullest stretch of rows that was seen


class Lengths(NamedTuple):
    """Of rows that differ in length. Their batches are `Ragged`."""

    channels: int  # values in an entry
    sampled: np.ndarray  # it follows from the rows alone, whatever holds or pads them
    most_values: int  # in a row, on average, in any stretch of rows
    span: tuple[int | None, int] | None  # the shortest, if known, and the longest or a limit to it


class Names(NamedTuple):
    """A name for each row. They are read when asked for, a piece at a time, and never kept."""

    pieces: Callable[[], Iterator[Any]]  # of Arrow arrays
    is_index: bool = True  # False for a table's column of text, which may as well hold categories
    are_texts: bool = True  # an index of numbers stands for positions, except beside a matrix
    title: str = "name"

    def at(self, rows: Sequence[int]) -> list[Any]:
        found, start = dict[int, Any](), 0
        for cells in self.pieces():
            found |= {row: cells[row - start] for row in rows if 0 <= row - start < len(cells)}
            start += len(cells)
        return [found[row].as_py() for row in rows]


class Reader(Protocol):
    def read(self, lo: int, hi: int) -> Any:
        """Rows [lo, hi) of the whole input: a matrix in its own type, CSR, or `Ragged`.

        It may be a read-only or strided view, so callers never write to it. A task makes its calls
        in ascending order, which lets a reader keep the chunks that it decoded last.
        """


class Held:
    """Rows in memory, from `lo` of the whole on."""

    in_memory = True

    def __init__(self, rows: Any, lo: int = 0) -> None:
        self.rows, self.lo = rows, lo

    def reader(self, lo: int, hi: int) -> Reader:
        return self

    def read(self, lo: int, hi: int) -> Any:
        return self.rows[lo - self.lo : hi - self.lo]

    def __sizeof__(self) -> int:  # by which Dask knows when to spill
        return getattr(self.rows, "nbytes", None) or sizeof(self.rows)


class Excerpt:
    """Rows of a source that only this process has. They are copied only if they must travel."""

    def __init__(self, source: "Source", lo: int, hi: int):
        self.source, self.lo, self.hi, self.in_memory = source, lo, hi, source.in_memory

    def reader(self, lo: int, hi: int) -> Reader:
        return self.source.reader(lo, hi)

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (self.source.take(self.lo, self.hi), self.lo)


class Container:
    """Whatever holds rows: Python's own `Items`, a `Table`, or an array, which is a `Source`."""

    names: Names | None = None
    noun = ""  # for a row, if its format has one

    def takes_as_missing(self, texts: Sequence[str]) -> bool:
        """False if it has no cells that could be such texts."""
        return False

    def holding(self, kind: RowKind) -> "Container":
        """Where a text's cells begin and end depends on what they are meant to be."""
        return self


class Source(Container, ABC):
    """Rows, wherever they live."""

    shape: tuple[int, ...]  # as it was given, in up to three dimensions
    n_rows: int
    n_columns: int  # the values in a row, or in a usual one; it decides the blocks
    dtype: np.dtype
    row_order = "C"  # in which a row of two dimensions is flattened, as NumPy names it
    is_sparse = False  # its readers give CSR matrices
    lengths: Lengths | None = None
    schema: Schema | None = None
    weights: "Source | None" = None  # the column that was set aside for them
    table: Any = None  # the `Table` with the user's own cells, if it has any
    unpicked: "Source | None" = None  # the array of which it has only some columns
    place: Callable[[int], str] | None = None  # of a row, if it is a line of a text file
    rounding: Any = 0.0  # for each column, how far float64 may move a gap between its integers
    in_memory = False  # as the user passed it, so that labels may be held in memory too
    is_shared = True  # False if only this process can read it
    may_be_sent = False  # to workers that turn out not to see it
    is_parsed = False  # on every read, which takes longer than a pass
    is_surveyed = False  # it was read once as it was opened, and nothing was kept
    scratch: str | None = None  # for what was parsed
    # Rows that are decoded together, and the bytes that a reader holds while it decodes them.
    chunk_rows = 1
    chunk_bytes = 0
    skipped_rows = 0  # the most that a reader passes over, where a chunk is too large to hold
    partitions: Sequence[int] | None = None  # the rows in each part of a Dask collection

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape, self.dtype = tuple(shape), dtype
        self.n_rows, self.n_columns = matrix_shape(self.shape, self.is_sparse)

    @abstractmethod
    def reader(self, lo: int, hi: int) -> Reader:
        """Open rows [lo, hi) in this process, with no remote request.

        Raises MissingPathError if it cannot see them; for a remote input, the first read does.
        """

    def part(self, lo: int, hi: int) -> Any:
        """What a task needs to know in order to read these rows."""
        return self

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        """A Dask graph whose `key` gives an object with this class's `reader`, for rows [lo, hi).

        A source on disk is small and travels whole. One in memory sends those rows alone, and a
        Dask collection adds the tasks that make them.
        """
        return {key: DataNode(key, self.part(lo, hi) if self.is_shared else Excerpt(self, lo, hi))}

    def hand_over(self, room: int, may_copy: bool) -> bool:
        """Find another way to workers that cannot see it, given so many spare bytes here."""
        if not (self.may_be_sent and self.is_shared):
            return False
        self.is_shared = _SENT_COPIES * self.n_rows * self.row_bytes > room
        return not self.is_shared

    def chunk_around(self, row: int) -> tuple[int, int]:
        """The rows [lo, hi) that must be fetched or decoded together with this one."""
        lo = row - row % self.chunk_rows
        return lo, min(lo + self.chunk_rows, self.n_rows)

    def take(self, lo: int = 0, hi: int | None = None) -> Any:
        hi = self.n_rows if hi is None else min(hi, self.n_rows)
        return self.reader(lo, hi).read(lo, hi)

    def pieces(self, lo: int = 0, hi: int | None = None) -> Iterator[tuple[int, Any]]:
        """Each with its first row."""
        hi, step = self.n_rows if hi is None else hi, max(1, CELLS_A_PIECE // self.n_columns)
        reader = self.reader(lo, hi)
        return ((at, reader.read(at, min(at + step, hi))) for at in range(lo, hi, step))

    def row_names(self) -> list[Names]:
        """Each way in which the rows may be named, the likeliest first."""
        return [self.names] if self.names and self.names.are_texts else []

    def placed(self, error: RowError) -> InputError:
        """With the row's line, if it has one."""
        return error.placed(
            self.place(error.row) if self.place and error.row < self.n_rows else None
        )

    def cells_at(self, positions: Sequence[int], rows: Any = None) -> Any:
        """Its table's cells at a few rows, as written; None if it has no table.

        `rows` are those rows as they were read, which may spare reading them again.
        """
        return None

    def records(self, positions: Sequence[int], cells: Any = None) -> dict[str, list[Any]] | None:
        """The same by column name, as JSON values. `cells` may be at hand."""
        return None

    @property
    def n_features(self) -> int | None:
        """As scikit-learn counts them; None where a row has no columns."""
        return None if self.lengths or self.dtype == object else self.n_columns

    @property
    def is_boolean(self) -> bool:
        """True if the user's values are all true or false, whatever type they are read as."""
        return self.dtype == bool

    @property
    def is_wide(self) -> bool:
        """True if it has too many columns for its rows to be made dense."""
        return self.n_columns > MAX_COLUMNS

    @property
    def ready_array(self) -> np.ndarray | None:
        """All rows, if they are held as one array that can be used without a copy."""
        return None

    @cached_property
    def row_bytes(self) -> int:
        """Of a usual row, as it is read."""
        if self.is_sparse:
            return 8 + self.entry_counts.heavy * (4 + self.dtype.itemsize)
        if self.lengths:
            return 8 + self.lengths.most_values * self.dtype.itemsize
        return self.n_columns * self.dtype.itemsize

    @cached_property
    def entry_counts(self) -> EntryCounts:
        """Of a sparse source. Rows are read for it: stored counts include zeros and repeats."""
        size = min(_PROBE_ROWS, self.n_rows)
        count = min(_PROBES, -(-self.n_rows // _PROBE_ROWS))
        starts = ((self.n_rows - size) * probe // max(count - 1, 1) for probe in range(count))
        means = [len(Ragged.of_sparse(self.take(lo, lo + size)).entries) / size for lo in starts]
        return EntryCounts(int(sum(means) / max(count, 1)) + 1, int(max(means, default=0)) + 1)
