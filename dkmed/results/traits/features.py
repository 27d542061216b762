"""Rows of any kind as named columns, by which clusters can be compared."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dkmed.batches import Batch, Ragged
from dkmed.kinds import RowForm
from dkmed.results.record import Kind
from dkmed.sources.base import Schema

MOST_CHANNELS = 6  # of a series; more lines in one panel cannot be told apart
_MOST_DENSE_COLUMNS = 50  # of sparse rows; in wider ones nearly every median is zero
_CELLS_AT_ONCE = 2**19
_AFFIX = 2  # letters; longer starts and ends are seldom shared
_MOST_CHOOSERS = 100  # the heaviest clusters, which choose the columns of wide rows


class Shape(NamedTuple):
    """How to read a batch."""

    form: RowForm
    n_columns: int
    schema: Schema | None = None
    codes: Any = ()  # the columns whose numbers are categories
    dates: tuple[int, ...] = ()  # and those that count days from 1970

    @property
    def width(self) -> int:
        """How many features there are to choose from; 0 if they are no columns of the rows."""
        if self.form in (RowForm.NUMBERS, RowForm.BITS, RowForm.SPARSE):
            return self.n_columns
        return 8 * self.n_columns if self.form is RowForm.PACKED else 0

    @property
    def asks_presence(self) -> bool:
        is_wide = self.form is RowForm.SPARSE and self.n_columns > _MOST_DENSE_COLUMNS
        return is_wide or self.form in (RowForm.BITS, RowForm.PACKED)


class Feature(NamedTuple):
    name: str
    kind: Kind
    values: np.ndarray  # float64, NaN where missing
    texts: Sequence[str] | None = None  # that its values are the indices of


def features(shape: Shape, rows: Any, columns: Sequence[int]) -> Iterator[Feature]:
    """`columns` counts only where the shape has a width."""
    if shape.form is RowForm.SERIES:
        return _of_series(rows)
    if shape.form is RowForm.TEXTS:
        return _of_texts(rows)
    if not shape.width:
        return _of_distances(rows, shape.form is RowForm.COSTS)
    return (_column(shape, rows, j) for j in columns)


def _column(shape: Shape, rows: Any, j: int) -> Feature:
    if shape.form is RowForm.PACKED:
        bits = rows[:, j // 8].astype(np.int16).astype(np.uint8) >> (7 - j % 8) & 1
        return Feature(f"bit {j}", "share", bits.astype(float))
    if shape.form is RowForm.SPARSE:
        at, values = np.flatnonzero(rows.entries["column"] == j), np.zeros(len(rows))
        values[rows.row_of(at)] = rows.entries["value"][at]
    else:
        values = rows[:, j].astype(float)
    name = shape.schema.names[j] if shape.schema else f"column {j}"
    values[~np.isfinite(values)] = np.nan
    if shape.asks_presence:
        return Feature(name, "share", (values != 0).astype(float))
    if shape.schema and (texts := shape.schema.categories[j]) is not None:
        return Feature(name, "category", np.where(values >= 0, values, np.nan), texts)
    if j in shape.codes:
        return Feature(name, "category", values)
    if j in shape.dates:
        return Feature(name, "date", values)
    return number_or_flag(name, values)


def number_or_flag(name: str, values: np.ndarray) -> Feature:
    is_flag = (values == 1).any() and ((values == 0) | (values == 1) | np.isnan(values)).all()
    return Feature(name, "share" if is_flag else "number", values)


def _of_series(rows: Ragged) -> Iterator[Feature]:
    firsts, lengths, channels = rows.starts[:-1], np.diff(rows.starts), rows.entries.shape[1]
    if lengths.min() < lengths.max():
        yield Feature("length", "number", lengths.astype(float))
    for channel in range(min(channels, MOST_CHANNELS)):
        steps = rows.entries[:, channel].astype(float)
        means = np.add.reduceat(steps, firsts) / lengths
        highest = np.maximum.reduceat(steps, firsts)
        peaks = np.flatnonzero(steps == np.repeat(highest, lengths))
        figures = {
            # Series that were centred have means of pure rounding error.
            "mean": np.where(abs(means) > 1e-6 * np.maximum.reduceat(abs(steps), firsts), means, 0),
            "minimum": np.minimum.reduceat(steps, firsts),
            "maximum": highest,
            "peak step": (peaks[np.searchsorted(peaks, firsts)] - firsts).astype(float),
            "net change": steps[firsts + lengths - 1] - steps[firsts],
        }
        for name, values in figures.items():
            yield Feature(name + f" (channel {channel})" * (channels > 1), "number", values)


def _of_texts(rows: Ragged) -> Iterator[Feature]:
    yield Feature("length", "number", np.diff(rows.starts).astype(float))
    letters, spans = rows.entries.ravel(), list(pairwise(rows.starts.tolist()))
    for name, parts in (
        ("first letters", [letters[lo : min(hi, lo + _AFFIX)] for lo, hi in spans]),
        ("last letters", [letters[max(lo, hi - _AFFIX) : hi] for lo, hi in spans]),
    ):
        affixes = np.array(["".join(map(chr, part.tolist())) for part in parts], object)
        texts, codes = np.unique(affixes, return_inverse=True)
        yield Feature(name, "category", codes.astype(float), texts.tolist())


def _of_distances(rows: np.ndarray, are_costs: bool) -> Iterator[Feature]:
    word, medoid = ("cost", "site") if are_costs else ("distance", "medoid")
    yield Feature(f"{word} to its {medoid}", "number", rows[:, 0])
    alone = np.isinf(rows[:, 1])
    if not alone.all():
        yield Feature(f"{word} to the next {medoid}", "number", np.where(alone, np.nan, rows[:, 1]))
        if alone.any():
            yield Feature(f"no other {medoid} in reach", "share", alone.astype(float))


def _moments(shape: Shape, rows: Any, weights: np.ndarray, width: int) -> np.ndarray:
    """Each column's weighted mean and mean square."""
    if shape.form is RowForm.SPARSE:
        each = np.repeat(weights / weights.sum(), np.diff(rows.starts))
        return np.tile(np.bincount(rows.entries["column"], each, width), (2, 1))
    sums, step = np.zeros((3, width)), max(1, _CELLS_AT_ONCE // width)
    for lo in range(0, len(rows), step):
        part = rows[lo : lo + step]
        if shape.form is RowForm.PACKED:
            part = np.unpackbits(part.astype(np.int16).astype(np.uint8), axis=1)
        part = (part != 0 if shape.asks_presence else part).astype(float)
        known, each = np.isfinite(part), weights[lo : lo + step]
        part[~known] = 0
        sums += [np.einsum("i,ij->j", each, cells) for cells in (known, part, part * part)]
    return sums[1:] / sums[0]


def telling_columns(
    shape: Shape, rows: Batch, labels: np.ndarray, weights: np.ndarray, most: int
) -> list[int]:
    """All columns or, of too many, each cluster's most unusual one, then its next, and so on."""
    if shape.width <= most:
        return list(range(shape.width))
    columns = np.arange(0 if shape.form is RowForm.SPARSE else shape.width)
    if isinstance(rows, Ragged):  # of millions of columns, few are in use
        entries = rows.entries.copy()
        columns, entries["column"] = np.unique(entries["column"], return_inverse=True)
        rows = Ragged(rows.starts, entries)
    totals, ranked = np.bincount(labels, weights), []
    with np.errstate(all="ignore"):
        mean, square = _moments(shape, rows, weights, len(columns))
        for label in np.argsort(-totals, kind="stable")[:_MOST_CHOOSERS]:
            own = np.flatnonzero(labels == label)
            excess = _moments(shape, rows[own], weights[own], len(columns))[0] - mean
            if not shape.asks_presence:
                excess = abs(excess) / np.sqrt(square - mean * mean)
            scores = np.nan_to_num(excess, posinf=0)
            ranked.append(columns[np.argsort(-scores, kind="stable")[:most]])
    return sorted(list(dict.fromkeys(np.transpose(ranked).ravel().tolist()))[:most])
