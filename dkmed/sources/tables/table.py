"""What every table offers: its columns, and its cells a piece at a time."""

import enum
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.messages import shortened, tell
from dkmed.sources.base import CELLS_A_PIECE, Container, Names, Source
from dkmed.sources.crew import on_threads
from dkmed.sources.tables.excerpts import apart
from dkmed.sources.tables.notation import Notation, Numbers, StrayCell

MAX_TABLE_COLUMNS = 20_000

# Loading is put off, so that pieces can be loaded on threads or skipped.
Piece = Callable[[], pa.Table]
Job = Callable[[pa.Table], Any]  # on the cells of a piece, in any process


class Kind(enum.Enum):
    NUMBER = "numbers"
    DATE = "dates"
    TEXT = "text"
    EMPTY = "empty"
    INDEX = "row names"
    OTHER = "neither numbers nor text"


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    kind: Kind
    dtype: np.dtype = field(default=np.dtype(np.float64))
    notation: Notation = field(default=Numbers())  # used where the cells are text
    listed: np.dtype | None = None  # the type of the numbers, if each cell is a list of them
    length: int = 0  # if each of those is a list of so many floats
    item: int | None = None  # the one of them that this column stands for
    ordered: bool = False  # its categories have ranks
    levels: tuple[str, ...] = ()  # those categories, where its cells' dictionaries may lack some


class BadCell(Exception):
    def __init__(self, column: Column, stray: StrayCell):
        super().__init__(column, stray)
        self.column, self.stray = column, stray

    def at(self, place: str, hint: str = "") -> InputError:
        cell = f"{shortened(self.stray.text, 60)!r} in column {self.column.name!r}"
        return self.stray.error(f"On {place}, {cell}", hint)


class Table(Container, ABC):
    # False where columns go by position, and their names are only those numbers.
    named = True
    is_file = in_memory = has_lines = False
    has_channels = False  # its columns of lists make one series together
    texts: Sequence[Any] = ()  # its `TextFile`s, if its cells are cut from their lines
    label = "the table"
    has_values = True  # False if it only stands beside the values of its rows
    has_decimal_commas = False
    missing_texts: Sequence[str] = ("",)
    states_missing = False  # the user gave those texts, so they count in every column
    stays = False  # where it is: tasks make its rows on every read, and no copy is kept
    is_at_hand = True  # this process can read it through at small cost, or must do so anyway
    is_counted = False  # the rows in each of its parts are known
    scratch: str | None = None

    def __init__(self, columns: Sequence[Column]):
        self.columns = list(columns)
        # The rows in each piece, noted by whoever reads the table through first.
        self.lengths: list[int] = []

    @abstractmethod
    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        """The cells of these columns as the user has them, in the same pieces on every call."""

    def takes_as_missing(self, texts: Sequence[str]) -> bool:
        self.missing_texts, self.states_missing = ("", *(text.strip() for text in texts)), True
        return True

    def with_index(self) -> "Table":
        """With the named levels of its index as columns, if it has any."""
        return self

    def place(self, row: int) -> str:
        return f"row {row} of {self.label}"

    def view(self, positions: Sequence[int]) -> np.ndarray | None:
        """These columns as an array of numbers, if they are held as one already."""
        return None

    def rows_skipped(self) -> int:
        """Rows of empty cells that reading it through has passed over."""
        return 0

    def last_labels(self) -> list[tuple[int, str]]:
        """Each file's count of rows, and the start of its last, where "Total" may stand."""
        return []

    def label_columns(self) -> range:
        return label_columns([column.name for column in self.columns])

    def row_names(self) -> list[Names]:
        columns = [c for kind in (Kind.INDEX, Kind.TEXT) for c in self.columns if c.kind is kind]
        own = [Names(partial(self.column, c.position), c.kind is Kind.INDEX) for c in columns]
        return [self.names, *own] if self.names and self.names.are_texts else own

    def column(self, position: int) -> Iterator[pa.ChunkedArray]:
        return (load()[0] for load in self.pieces([position]))

    def read_through(self, positions: Sequence[int]) -> Iterator[pa.Table]:
        """The pieces, whose lengths are noted on the way."""
        self.lengths = []
        for load in self.pieces(positions):
            self.lengths.append(len(cells := load()))
            yield cells
        self.tell_of_skipped()

    def through(self, positions: Sequence[int], job: Job) -> Iterator[Any]:
        """`job` of each piece, in order, by whoever is nearest to it.

        The lengths are noted on the way. A `BadCell` lies in the piece after those.
        """
        self.lengths = []
        for length, answer in on_threads(partial(_answer, job), self.pieces(positions)):
            self.lengths.append(length)
            yield answer

    def source(self, positions: Sequence[int], convert: Job, empty: Any, row_bytes: int) -> Source:
        """Of a table that stays and is counted. `empty` is a batch with no rows."""
        raise NotImplementedError

    def most_values(self, positions: Sequence[int]) -> int:
        """In a row of these columns of lists, on average in any part; 0 if only reading tells."""
        return 0

    def tell_of_skipped(self) -> None:
        if skipped := self.rows_skipped():
            tell(f"Skipped {skipped:,} empty row(s) of {self.label}; positions leave them out.")

    def cells(self) -> Iterator[pa.Table]:
        """All columns, as the user wrote them."""
        return (load() for load in self.pieces(range(len(self.columns))))

    def index_at(self, rows: Sequence[int]) -> dict[str, Any]:
        """The levels of its index, unless that only numbers the rows."""
        index = self.names
        return {index.title: index.at(rows)} if index and index.title != "name" else {}

    def typing(self, with_dates: bool = False) -> Job:
        """What makes numbers of the cells that are numbers, and perhaps dates of a sheet's."""
        return as_they_are

    def take(self, rows: Sequence[int], positions: Sequence[int]) -> Iterator[pa.Table]:
        """These columns at a few ascending rows."""
        for load, within in rows_by_piece(self.pieces(positions), self.lengths, rows):
            yield take_rows(load(), within)

    def cells_at(
        self, rows: Sequence[int], positions: Sequence[int] | None = None,
        known: Mapping[int, pa.Array] = {},
    ) -> pa.Table:  # fmt: skip
        """Some or all columns at a few rows, as written. Those that are `known` are not read."""
        positions = range(len(self.columns)) if positions is None else positions
        ascending, order = np.unique(np.asarray(rows, dtype=np.int64), return_inverse=True)
        unread, found = [j for j in positions if j not in known], dict(known)
        parts = list(self.take(ascending.tolist(), unread)) if unread else []
        for at, j in enumerate(unread):
            found[j] = apart([part[at] for part in parts], order)
        names = distinct_names([column.name for column in self.columns])
        return pa.table([found[j] for j in positions], [names[j] for j in positions])

    def typed(self, column: Column, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """As `typing`, for a few cells of one column."""
        return cells

    def records(
        self, positions: Sequence[int], cells: pa.Table | None = None, as_written: int = -1
    ) -> dict[str, list[Any]]:
        """`cells` are those at these rows, if at hand. One column may be wanted `as_written`."""
        cells = self.cells_at(positions) if cells is None else cells
        own = {
            name: cells[j].to_pylist() if j == as_written else self.as_json(column, cells[j])
            for j, (name, column) in enumerate(zip(cells.column_names, self.columns, strict=True))
        }
        if not (self.names and self.names.are_texts):
            return own
        return {distinct_names([*own, self.names.title])[-1]: self.names.at(positions), **own}

    def as_json(self, column: Column, cells: pa.ChunkedArray) -> list[Any]:
        if cells.type == pa.float32():  # 0.1, not 0.10000000149
            cells = cells.cast(pa.string()).cast(pa.float64())
        return [_json_value(cell) for cell in cells.to_pylist()]


def _answer(job: Job, load: Piece) -> tuple[int, Any]:
    return len(cells := load()), job(cells)


def as_they_are(cells: pa.Table) -> pa.Table:
    return cells


def label_columns(names: Sequence[str]) -> range:
    """The columns at the end that dkmed added, if this is a file of labels."""
    stems, start = [re.sub(r"_\d+$", "", name) for name in names], len(names)
    while True:
        at = start - 2 - (stems[start - 1 : start] in (["site"], ["medoid"]))
        if at < 1 or stems[at : at + 2] != ["cluster", "distance"]:
            return range(start, len(names))
        start = at


def rows_by_piece(
    pieces: Iterator[Any], lengths: Sequence[int], rows: Sequence[int]
) -> Iterator[tuple[Any, list[int]]]:
    """The pieces that hold any of the ascending rows, each with the rows' places in it."""
    wanted, start = np.asarray(rows, dtype=np.int64), 0
    for length in lengths:
        if not len(wanted):
            return
        piece = next(pieces)
        here, wanted = np.split(wanted, [np.searchsorted(wanted, start + length)])
        if len(here):
            yield piece, (here - start).tolist()
        start += length


def take_rows(cells: pa.Table, rows: Sequence[int]) -> pa.Table:
    with suppress(pa.ArrowNotImplementedError):
        return cells.take(rows)  # a slice would keep the whole piece, and travel with it
    return pa.concat_tables([cells.slice(row, 1) for row in rows])


def is_text(arrow_type: pa.DataType) -> bool:
    return arrow_type in (pa.string(), pa.large_string(), pa.string_view())


def width_of(columns: Iterable[Column]) -> int:
    return sum(column.length or 1 for column in columns)


def rows_a_piece(n_columns: int) -> int:
    return max(256, CELLS_A_PIECE // max(n_columns, 1))


def check_table_width(n_columns: int, label: str) -> None:
    if n_columns > MAX_TABLE_COLUMNS:
        raise InputError(
            f"There are {n_columns:,} columns in {label} and the limit for a table is "
            f"{MAX_TABLE_COLUMNS:,}",
            "transpose it if each item is a column, or pass an array",
        )


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names, with a number added to each repeat."""
    distinct: dict[str, None] = {}
    taken = set(names)
    for name in names:
        free, number = name, 1
        while free in distinct or (number > 1 and free in taken):
            number += 1
            free = f"{name}_{number}"
        distinct[free] = None
    return list(distinct)


def _json_value(cell: Any) -> Any:
    if isinstance(cell, float | Decimal | np.floating):
        number = float(cell)
        return number if math.isfinite(number) else None if math.isnan(number) else str(number)
    return cell if cell is None or isinstance(cell, str | int) else str(cell)
