"""A series in each row, without its padding. An entry holds the channels of one step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.batches import Ragged
from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import keyword, listed, tell
from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Source
from dkmed.sources.integers import check_values, note_rounding
from dkmed.sources.options import PICKING, Request, Role
from dkmed.sources.rows.columns import lone
from dkmed.sources.rows.columns.encoded import TableSource, table_rows
from dkmed.sources.rows.columns.vectors import unfold
from dkmed.sources.rows.layouts import other_layout
from dkmed.sources.rows.long import long_table
from dkmed.sources.rows.long_series import read_long_series
from dkmed.sources.rows.numbers import array_rows
from dkmed.sources.rows.ragged import (
    series_type,
    stored_ragged,
    table_ragged,
    with_lengths,
    without_padding,
)
from dkmed.sources.shapes import MAX_COLUMNS, check_real, is_missing, nan_filled
from dkmed.sources.tables.arrow_types import as_lists
from dkmed.sources.tables.notation import StrayCell
from dkmed.sources.tables.table import BadCell, Column, Kind, Table
from dkmed.sources.view import STEP_BYTES, View, dense


def read_series(container: Any, request: Request) -> Source:
    channel_axis = request.params.get("channel_axis")
    if request.options.series is not None:
        return read_long_series(long_table(container, "series"), request)
    if isinstance(container, Table):
        unfold(container, request)
        return _from_lists(container, request) or _from_columns(container, request)
    given = container.given if isinstance(container, Items) else None
    is_flat = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    if is_flat or isinstance(given, list | tuple):
        request.options.ignore(PICKING, "a list of series")
        return _from_items(given, channel_axis)  # type: ignore[arg-type]
    return _from_matrix(dense(array_rows(container, request, (2, 3))), channel_axis)


def read_even_series(container: Any, request: Request) -> Source:
    """A long table for a metric on plain numbers, which compares step with step."""
    if request.kind.is_matrix or request.kind in (RowKind.TEXTS, RowKind.PLACES):
        cause = f"{keyword('series')} reads series of numbers, which this metric does not take"
        raise InputError(cause, "leave it out, or use metric='dtw'")
    series: Any = read_series(container, request)
    (shortest, longest), channels = series.lengths.span, series.lengths.channels
    if shortest != longest or not longest:
        cause = (
            f"The series have {shortest:,} to {longest:,} steps, and this metric needs one length"
        )
        raise InputError(cause, "fill them up, or use metric='dtw'")
    shape = {"shape": (series.n_rows, longest * channels), "n_columns": longest * channels}
    rows = View(series.whole, _side_by_side, lengths=None, **shape)
    return TableSource(series.table, rows, series.weights, None)


def _side_by_side(batch: Ragged) -> np.ndarray:
    return batch.entries.reshape(len(batch), -1)


@dataclass(frozen=True)
class _Layout:
    """How a series lies in a row of a matrix."""

    shape: tuple[int, int]
    channels_first: bool
    dtype: np.dtype

    def series(self, rows: np.ndarray) -> Ragged:
        cube = rows.reshape(len(rows), *self.shape)
        cube = np.ascontiguousarray(
            cube.swapaxes(1, 2) if self.channels_first else cube, self.dtype
        )
        starts = np.arange(len(cube) + 1) * cube.shape[1]
        return without_padding(Ragged(starts, cube.reshape(-1, cube.shape[2])))


def _from_matrix(matrix: Source, channel_axis: int | None) -> Source:
    note_rounding(matrix)
    dtype, shape = series_type(matrix.dtype), matrix.shape[1:]
    first, sides = _channels_first(shape, channel_axis), (*shape, 1)[:2]
    channels, row_bytes = sides[0 if first else 1], matrix.n_columns * dtype.itemsize + 8
    if matrix.row_order == "F":
        first, sides = not first, sides[::-1]
    step, layout = max(1, STEP_BYTES // row_bytes), _Layout((sides[0], sides[1]), first, dtype)
    # A step is also held as floats, and as the indices that take its padding off.
    held = matrix.chunk_bytes + 8 * min(step, matrix.n_rows) * row_bytes
    series = View(matrix, layout.series, step, dtype=dtype, chunk_bytes=held)
    return with_lengths(series, channels, matrix.n_columns, (None, matrix.n_columns // channels))


def _from_columns(table: Table, request: Request) -> Source:
    """A column for each step."""
    options, numeric = request.options, [c for c in table.columns if c.kind is Kind.NUMBER]
    added = table.label_columns()
    if table.is_file and added and options.columns is None and request.like is None:
        names = (c.name for c in numeric if c.position not in added and c.name != options.weights)
        request = request.stating(columns=tuple(names))
    try:
        steps = table_rows(table, request)
    except InputError as error:
        is_free = request.role is Role.FIT and not options.columns and not table.is_file
        raise (is_free and other_layout(table)) or error from None
    schema = steps.schema
    if request.like is None:
        if steps.n_columns >= len(numeric):
            schema = None  # no column was set aside, so new series may have more steps, or fewer
    elif options.columns is None and steps.n_columns < len(numeric):
        others = [column.name for column in numeric if column.name not in request.like.names]
        tell(f"Using the steps that the fit used. Left out: {listed(others)}.")
    source = TableSource(table, _from_matrix(steps, None), steps.weights, schema)
    source.step_names = [column.name for column in steps.features]
    return source


def _from_lists(table: Table, request: Request) -> Source | None:
    """None if no column holds lists of numbers, so that a series must run across the columns.

    Several are channels, if they are named or if the format says so.
    """
    offered = lone.offered(table, request)
    if not (lists := [c for c in offered if c.listed and c.item is None]):
        return None
    is_named = request.options.columns or (request.like and request.like.names[1:])
    if not (lists[1:] and (lists == offered if is_named else table.has_channels)):
        lists = [lone.only(offered if is_named else lists, table, request, "series")]
    dtype = series_type(np.result_type(*(column.listed for column in lists)))
    positions, like = [column.position for column in lists], np.empty((0, len(lists)), dtype)
    most = 0 if table.is_at_hand else table.most_values(positions)
    convert = partial(_series, lists, dtype)
    rows = table_ragged(table, positions, convert, like, request.options.scratch, most)
    return TableSource(table, rows, *lone.beside(lists, table, request))


def _series(lists: list[Column], dtype: np.dtype, cells: pa.Table) -> Ragged:
    channels = [_listed(c, own, dtype) for c, own in zip(lists, cells.columns, strict=True)]
    lengths = np.diff(channels[0].starts)
    for column, channel in zip(lists, channels, strict=True):
        own = np.diff(channel.starts)
        for is_bad, problem, remedy in (
            (own != lengths, "shows that the channels differ in length", "fill them up"),
            (own * len(lists) > MAX_COLUMNS, f"passes the limit of {MAX_COLUMNS:,}", "shorten it"),
        ):  # fmt: skip
            if is_bad.any():
                at = int(is_bad.argmax())
                raise BadCell(column, StrayCell(at, f"a list of {own[at]:,}", problem, remedy))
    entries = np.column_stack([channel.entries for channel in channels])
    return without_padding(Ragged(channels[0].starts, entries))


def _listed(column: Column, cells: Any, dtype: np.dtype) -> Ragged:
    try:
        lists = as_lists(cells.combine_chunks(), dtype)
    except StrayCell as stray:
        raise BadCell(column, stray) from None
    check_values(pc.list_flatten(lists).drop_null().to_numpy(), f"Column {column.name!r}")
    lists = lists.cast(pa.large_list(pa.from_numpy_dtype(dtype)), safe=False)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return Ragged.of(lengths, pc.list_flatten(lists).to_numpy(zero_copy_only=False))


def _channels_first(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether a series of this shape has its channels along its first axis."""
    if len(shape) == 1:
        return False
    if channel_axis is None and 1 not in shape:
        raise InputError(
            f"A series of shape {shape} has several channels, which only dtw takes",
            f"give it channel_axis=1 in metric_params (--metric-param) if there are {shape[0]}, or "
            f"channel_axis=2 if there are {shape[1]}",
        )
    return shape[0] == 1 if channel_axis is None else channel_axis == 1


def _from_items(items: Sequence[Any], channel_axis: int | None) -> Source:
    series = [_steps(item, row, channel_axis) for row, item in enumerate(items)]
    filled = [(row, steps) for row, steps in enumerate(series) if len(steps)]
    filled = filled or [(0, np.empty((0, 1)))]
    channels = filled[0][1].shape[1]
    for row, steps in filled:
        if steps.shape[1] != channels:
            raise InputError(
                f"The series in row {row} has {steps.shape[1]} channel(s), but that in row "
                f"{filled[0][0]} has {channels}",
                "give all the same, or check channel_axis",
            )
    dtype = series_type(np.result_type(*{steps.dtype for _, steps in filled}))
    entries = np.concatenate([steps for _, steps in filled], dtype=dtype)
    batch = Ragged.of(np.array([len(steps) for steps in series], np.int64), entries)
    return stored_ragged([without_padding(batch)], entries, True, None)


def _steps(item: Any, row: int, channel_axis: int | None) -> np.ndarray:
    """One series, with a line for each step. A missing one has none."""
    if is_missing(item):
        return np.empty((0, 1))
    try:
        values = nan_filled(np.asanyarray(item))
        if values.dtype == object:
            values = values.astype(np.float64)
        check_real(values.dtype)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim not in (1, 2):
        raise InputError(
            f"Row {row} is not a series of real numbers",
            "give each row as a list or an array, of one dimension or, with several channels, of "
            "two",
        )
    check_values(values, f"Row {row}")
    if values.ndim == 1 or not values.size:
        return values.reshape(-1, 1)
    return values.T if _channels_first(values.shape, channel_axis) else values
