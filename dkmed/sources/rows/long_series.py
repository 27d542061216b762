"""A long table, with a line for each step of each series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dkmed.batches import Ragged, join, take
from dkmed.errors import InputError
from dkmed.messages import alert, keyword, tell
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.base import Source
from dkmed.sources.options import Request
from dkmed.sources.rows import long
from dkmed.sources.rows.columns.encoded import TableSource
from dkmed.sources.rows.matrices.named import margin_of
from dkmed.sources.rows.ragged import series_type, stored_ragged, without_padding
from dkmed.sources.shapes import MAX_COLUMNS
from dkmed.sources.spelling import two_spellings
from dkmed.sources.tables.table import Table

MOST_SCATTERED = 50_000_000  # values, in a table whose series must be sorted out in memory
_LINE_BYTES, _VALUE_BYTES = 80, 32  # while they are sorted


class _Lines(NamedTuple):
    rows: np.ndarray  # of the table
    series: np.ndarray
    numbers: np.ndarray  # the time, each channel, and the weight if there is one


class _Scattered(Exception):
    """A series turned up again after another one."""


def read_long_series(table: Table, request: Request) -> Source:
    if len(request.options.series or ()) < 3:
        raise InputError(f"{keyword('series')} takes three columns or more, as in ID,TIME,VALUE.")
    try:
        return _Reading(table, request).source(are_together=True)
    except _Scattered:
        tell("The lines of a series do not lie together, so the table is sorted in memory.")
        return _Reading(table, request).source(are_together=False)


class _Reading:
    def __init__(self, table: Table, request: Request):
        self.table, self.request = table, request
        self.name, time, *self.values = long.long_columns(table, request, "series")
        self.time, self.channels = long.as_time(table, time), len(request.options.series or ()) - 2
        self.dtype = series_type(np.result_type(*(c.dtype for c in self.values[: self.channels])))
        self.names: dict[str, int] = {}
        self.weights: list[np.ndarray] = []

    def source(self, are_together: bool) -> Source:
        table, like = self.table, np.empty((0, self.channels), self.dtype)
        batches = map(self._series, self._together() if are_together else self._all())
        rows = stored_ragged(batches, like, table.in_memory, self.request.options.scratch)
        if not rows.n_rows:
            raise InputError(f"{table.label} holds no steps", "check that it was saved whole")
        names = list(self.names)
        long.warn_of_totals(table, self.name, names)
        if slip := two_spellings(self.name.name, names[: long.MOST_SPELLINGS]):
            alert(slip)
        shown, weights = {self.name.name: pa.array(names)}, None
        if self.weights:
            weights = MemorySource(np.concatenate(self.weights)[:, None])
            shown[self.values[-1].name] = weights.rows[:, 0]
        return TableSource(margin_of(shown), rows, weights, None)

    def _pieces(self) -> Iterator[_Lines]:
        table, numbers = self.table, [self.time, *self.values]
        for start, (texts,), values in long.long_pieces(table, [self.name], numbers):
            series = long.numbered(texts, self.names)
            faults = np.column_stack([series < 0, ~np.isfinite(values[:, 0])])
            if faults.any():
                at, j = np.argwhere(faults)[0]
                fault = f"column {(self.name, self.time)[j].name!r} is empty"
                raise long.line_error(table, start + at, fault, "fill it, or delete the line")
            if len(series):
                yield _Lines(start + np.arange(len(series)), series, values)

    def _together(self) -> Iterator[_Lines]:
        """Whole series, as soon as their last lines have been read."""
        open_one: list[_Lines] = []
        for piece in self._pieces():
            lines = join([*open_one, piece])
            if (np.diff(lines.series) < 0).any():
                raise _Scattered
            last = int(np.searchsorted(lines.series, lines.series[-1]))
            open_one = [take(lines, slice(last, None))]
            if last:
                yield take(lines, slice(last))
            self._check_length(open_one[0])
        yield from open_one

    def _all(self) -> Iterator[_Lines]:
        pieces, (in_use, limit) = [], self.request.memory
        each = _LINE_BYTES + _VALUE_BYTES * len(self.values)
        most = int(min(MOST_SCATTERED // self.channels, max(limit - in_use, 0) / each))
        for piece in self._pieces():
            pieces.append(piece)
            if piece.rows[-1] >= most:
                raise InputError(
                    f"{self.table.label} has over {most:,} lines, which is the most that can be "
                    "sorted in memory, and those of a series do not lie together",
                    f"sort it by column {self.name.name!r}",
                )
        lines = join(pieces)
        pieces.clear()
        yield lines

    def _series(self, lines: _Lines) -> Ragged:
        lines = take(lines, np.lexsort((lines.numbers[:, 0], lines.series)))
        goes_on = np.diff(lines.series) == 0
        starts = np.flatnonzero(np.concatenate([[True], ~goes_on, [True]]))
        longest = np.diff(starts).argmax()
        self._check_length(take(lines, slice(*starts[longest : longest + 2])))
        twice = goes_on & (np.diff(lines.numbers[:, 0]) == 0)
        remedy = "give each time one line, or tell such series apart by their names"
        self._refuse(lines, twice, f"a second line for one {self.time.name!r}", remedy, 1)
        if len(self.values) > self.channels:
            weights, title = lines.numbers[:, -1], self.values[-1].name
            wrong = ~((weights >= 0) & (weights < np.inf))
            self._refuse(lines, wrong, f"no weight in {title!r}", "give a number from 0 up")
            differs = goes_on & (np.diff(weights) != 0)
            self._refuse(lines, differs, f"a second {title!r}", "give each series one weight", 1)
            self.weights.append(weights[starts[:-1]])
        values = lines.numbers[:, 1 : 1 + self.channels].astype(self.dtype)
        batch = without_padding(Ragged(starts, values))
        if not self.request.omits and not np.isfinite(values).all():
            lengths, step = np.diff(starts), np.arange(len(values))
            kept = np.maximum(np.diff(batch.starts), 1)
            gaps = ~np.isfinite(values).all(axis=1) & (step < (starts[:-1] + kept).repeat(lengths))
            remedy = "fill it, delete the line, or fit with nan_policy='omit'"
            self._refuse(lines, gaps, "a missing or infinite value", remedy)
        return batch

    def _check_length(self, one: _Lines) -> None:
        if len(one.rows) * self.channels > MAX_COLUMNS:
            fault = f"over {MAX_COLUMNS:,} values, which is the limit"
            self._refuse(one, np.ones(1, bool), fault, f"check the order of {keyword('series')}")

    def _refuse(self, lines: _Lines, bad: np.ndarray, what: str, remedy: str, on: int = 0) -> None:
        if bad.any():
            at = int(bad.argmax()) + on
            fault = f"series {list(self.names)[lines.series[at]]!r} has {what}"
            raise long.line_error(self.table, int(lines.rows[at]), fault, remedy)
