"""A series in each row, without its padding. An entry holds the channels of one step."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from dkmed.batches import Ragged, join
from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.many import is_path_list
from dkmed.sources.opening import open_any
from dkmed.sources.ragged import RaggedSource, StoredRagged, column_as_table, has_type, is_missing
from dkmed.sources.request import Request
from dkmed.sources.shapes import check_real, holding_nan, nan_filled

_STEP_BYTES = 4 << 20  # padded rows are read in steps, so that memory follows their true lengths


def series_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.float32 if holding_nan(dtype).itemsize == 4 else np.float64)


def without_padding(batch: Ragged) -> Ragged:
    """Padding is the steps at the end of a series in which every channel is NaN."""
    starts, missing = batch.starts, np.isnan(batch.entries[:, 0])
    if not missing.any():
        return batch
    missing[missing] = np.isnan(batch.entries.compress(missing, axis=0)).all(axis=1)
    ends = np.flatnonzero(np.concatenate([[True], ~missing]))  # of steps with a value
    lengths = np.maximum(ends[np.searchsorted(ends, starts[1:], "right") - 1] - starts[:-1], 0)
    runs = np.column_stack([lengths, np.diff(starts) - lengths]).ravel()
    kept = np.repeat(np.arange(len(runs)) % 2 == 0, runs)
    return Ragged.of(lengths, batch.entries.compress(kept, axis=0))


@dataclass(frozen=True)
class _Layout:
    """How a series lies in a row of a matrix."""

    shape: tuple[int, int]
    channels_first: bool
    dtype: np.dtype
    step_rows: int

    def series(self, rows: np.ndarray) -> Ragged:
        cube = rows.reshape(len(rows), *self.shape)
        cube = np.ascontiguousarray(
            cube.swapaxes(1, 2) if self.channels_first else cube, self.dtype
        )
        starts = np.arange(len(cube) + 1) * cube.shape[1]
        return without_padding(Ragged(starts, cube.reshape(-1, cube.shape[2])))


class _Unpadded:
    """Wraps an object that has `reader`, and in turn the reader that it gives."""

    def __init__(self, padded: Any, layout: _Layout):
        self.padded, self.layout = padded, layout

    def reader(self, lo: int, hi: int) -> "_Unpadded":
        return _Unpadded(self.padded.reader(lo, hi), self.layout)

    def read(self, lo: int, hi: int) -> Any:
        step = self.layout.step_rows
        rows = (self.padded.read(at, min(at + step, hi)) for at in range(lo, max(hi, lo + 1), step))
        return join([self.layout.series(part) for part in rows])


class PaddedSeries(RaggedSource):
    """The rows of a matrix as series. `shape` is that of a row before it was flattened."""

    def __init__(
        self, matrix: Source, shape: tuple[int, ...], channel_axis: int | None, order: str = "C"
    ):
        self.matrix, self.n_rows, self.weights = matrix, matrix.n_rows, matrix.weights
        self.dtype, self.most_values = series_type(matrix.dtype), matrix.n_columns
        self.in_memory, self.chunk_rows = matrix.in_memory, matrix.chunk_rows
        first, sides = _channels_first(shape, channel_axis), (*shape, 1)[:2]
        self.channels = sides[0 if first else 1]
        if order == "F":
            first, sides = not first, sides[::-1]
        step = max(1, _STEP_BYTES // self.row_bytes)
        self.layout = _Layout((sides[0], sides[1]), first, self.dtype, step)
        # A step is also held as floats, and as the indices that take its padding off.
        self.chunk_bytes = matrix.chunk_bytes + 8 * min(step, self.n_rows) * self.row_bytes
        self.sample()

    def reader(self, lo: int, hi: int) -> Any:
        return _Unpadded(self.matrix, self.layout).reader(lo, hi)

    def chunk_around(self, row: int) -> tuple[int, int]:
        return self.matrix.chunk_around(row)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        name, *index = key if isinstance(key, tuple) else (key,)
        inner = (f"padded-{name}", *index)
        unpadding = Task(key, _Unpadded, TaskRef(inner), self.layout)  # type: ignore[arg-type]
        return {**self.matrix.graph(inner, lo, hi), key: unpadding}

    def close(self) -> None:
        self.matrix.close()


def open_series(data: Any, request: Request, channel_axis: int | None) -> Source:
    data = column_as_table(data)
    if isinstance(data, RaggedSource):
        return data
    if has_type(data, "xarray", "DataArray") and data.ndim == 3:
        data = data.data if data.variable._in_memory or data.chunks else data.chunk("auto").data
    if has_type(data, "pandas", "Series"):
        data = data.to_numpy()
    is_array = isinstance(data, np.ndarray)
    if (is_array and data.dtype == object and data.ndim == 1) or (
        isinstance(data, list | tuple) and not is_path_list(data)
    ):
        return _open_items(data, channel_axis)
    shape = None
    if (is_array or has_type(data, "dask", "Array")) and data.ndim == 3:
        request = replace(request, allow_cubes=True)
        request.check_cube(data.shape)
        shape, data = data.shape[1:], _flattened(data)

    def opener(table: Any) -> Source | None:
        from dkmed.sources.tables.ragged import open_series_table

        return open_series_table(table, request)

    source = open_any(data, replace(request, allow_cubes=True, opener=opener))
    if source.n_features is None:
        return source
    shape = shape or getattr(source, "row_shape", (source.n_columns,))
    return PaddedSeries(source, shape, channel_axis, getattr(source, "row_order", "C"))


def _flattened(cube: Any) -> Any:
    width = cube.shape[1] * cube.shape[2]
    if isinstance(cube, np.ndarray):
        return cube.reshape(len(cube), width)
    whole = cube.rechunk({1: -1, 2: -1})
    return whole.map_blocks(
        lambda block: block.reshape(len(block), width),
        drop_axis=2,
        chunks=(whole.chunks[0], (width,)),
        meta=whole._meta.reshape(0, 0),
    )


def _channels_first(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether a series of this shape has its channels along its first axis."""
    if len(shape) == 1:
        return False
    if channel_axis is None and 1 not in shape:
        raise InputError(
            f"A series of shape {shape} has several channels, which only dtw takes: give it "
            f"channel_axis=1 in metric_params (--metric-param) if there are {shape[0]}, or "
            f"channel_axis=2 if there are {shape[1]}."
        )
    return shape[0] == 1 if channel_axis is None else channel_axis == 1


def _open_items(items: Sequence[Any], channel_axis: int | None) -> Source:
    series = [_steps(item, row, channel_axis) for row, item in enumerate(items)]
    filled = [(row, steps) for row, steps in enumerate(series) if len(steps)]
    filled = filled or [(0, np.empty((0, 1)))]
    channels = filled[0][1].shape[1]
    for row, steps in filled:
        if steps.shape[1] != channels:
            raise InputError(
                f"The series in row {row} has {steps.shape[1]} channel(s), but that in row "
                f"{filled[0][0]} has {channels}: give all the same, or check channel_axis."
            )
    dtype = series_type(np.result_type(*{steps.dtype for _, steps in filled}))
    entries = np.concatenate([steps for _, steps in filled], dtype=dtype)
    batch = Ragged.of(np.array([len(steps) for steps in series], np.int64), entries)
    return StoredRagged([without_padding(batch)], entries)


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
            f"Row {row} is not a series of real numbers: give each row as a list or an array, of "
            "one dimension or, with several channels, of two."
        )
    if values.ndim == 1 or not values.size:
        return values.reshape(-1, 1)
    return values.T if _channels_first(values.shape, channel_axis) else values
