"""The input of one call, opened: its rows, its weights and the metric that measures them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.compiled import KINDS, CompiledMetric
from dkmed.metrics.functions import FunctionMetric, SciPyDistance
from dkmed.metrics.precomputed import PrecomputedMetric, stored_dtype
from dkmed.metrics.space import Points
from dkmed.options import Options
from dkmed.results.record import Result
from dkmed.sources import TableOptions, open_source, open_weights
from dkmed.sources.base import Source
from dkmed.sources.memory import SparseSource

MOST_PRECOMPUTED_ROWS = 100_000


@dataclass(frozen=True)
class Dataset:
    given: Source  # what the user passed
    rows: Source  # what passes read: the same, or positions where the metric holds the data
    weights: Source | None
    metric: Metric
    omit: bool
    items: np.ndarray | None = None  # where the rows are arbitrary objects
    held_bytes: int = 0  # that the metric loads in each process
    paths: tuple[Any, ...] = ()  # of the input, which no output may replace

    @property
    def n_rows(self) -> int:
        return self.rows.n_rows

    @property
    def precomputed(self) -> bool:
        return isinstance(self.metric, PrecomputedMetric)


def _as_items(data: Any) -> np.ndarray | None:
    """The rows as a flat array of objects, unless they are rows of numbers."""
    if isinstance(data, str | bytes | PathLike | Source):
        return None
    if not isinstance(data, Sequence):
        if hasattr(data, "iloc") and not hasattr(data, "dask"):
            if data.ndim == 2 and all(dtype.kind in "biuf" for dtype in data.dtypes):
                return None  # NumPy would make objects of nullable or mixed numbers
            if data.ndim == 2 and data.shape[1] == 1:  # a row of one text would pass for a text
                raise InputError(
                    "a frame of one column would give the distance function arrays of one cell: "
                    f"pass the column itself, X[{data.columns[0]!r}]."
                )
            data = data.to_numpy()
        if not isinstance(data, np.ndarray) or data.ndim == 0:
            return None
    try:
        array = np.asarray(data)
        if array.ndim == 2 and array.dtype.kind in "biufc":
            return None
    except ValueError:
        pass  # items of unequal length
    flat = isinstance(data, np.ndarray) and data.ndim == 1
    return np.fromiter(data.tolist() if flat else data, object, len(data))


def _positions(count: int) -> Source:
    return open_source(np.arange(count, dtype=np.float64)[:, None])


def _read_all(source: Source) -> np.ndarray:
    return source.reader(0, source.n_rows).read(0, source.n_rows)


def _feature_metric(options: Options, source: Source, fitted: Result | None) -> Metric:
    names = source.schema.names if source.schema else None
    squared = options.objective == "means"
    distance = options.metric
    if isinstance(distance, str):
        if distance in KINDS:
            dtype = np.dtype(np.float64) if options.standardize else source.dtype
            if fitted and fitted.centers is not None:  # narrow rows must not round the medoids
                dtype = np.promote_types(dtype, fitted.centers.dtype)
            return CompiledMetric(distance, source.n_columns, dtype, squared, names)
        distance = SciPyDistance(distance)
    return FunctionMetric(distance, source.n_columns, squared, names)


def _precomputed(options: Options, matrix: Source, fitted: Result | None) -> Dataset:
    if isinstance(matrix, SparseSource):
        raise InputError(
            "a sparse matrix would give distance 0 to every pair that it leaves out: pass "
            "metric='precomputed' a dense one."
        )
    if fitted is None and matrix.n_rows != matrix.n_columns:
        raise InputError(
            f"metric='precomputed' needs a square matrix, but got shape ({matrix.n_rows}, "
            f"{matrix.n_columns}): pass the distance between every two rows."
        )
    if matrix.n_columns > MOST_PRECOMPUTED_ROWS:
        raise InputError(
            f"a precomputed matrix may have up to {MOST_PRECOMPUTED_ROWS:,} columns, not "
            f"{matrix.n_columns:,}: pass the rows and a metric instead."
        )
    squared, stored = options.objective == "means", stored_dtype(matrix.dtype)
    metric = PrecomputedMetric(partial(_read_all, matrix), squared, square=fitted is None)
    shared = matrix.in_memory and matrix.dtype == stored
    held = 0 if shared else matrix.n_rows * matrix.n_columns * stored.itemsize
    return Dataset(matrix, _positions(matrix.n_rows), None, metric, False, held_bytes=held)


def open_dataset(
    data: Any,
    options: Options,
    weights: Any = None,
    fitted: Result | None = None,
    table: TableOptions | None = None,
    notify: Callable[[str], None] | None = None,
) -> Dataset:
    """Open rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
    omit = options.nan_policy == "omit"
    items = _as_items(data) if callable(options.metric) else None
    if fitted and fitted.n_features is None and items is None:
        if isinstance(data, str | bytes) or not isinstance(data, Collection):
            raise InputError(
                f"the model was fitted on objects, so it takes a list of items, not a "
                f"{type(data).__name__}: for a single item pass [item]."
            )
        items = np.fromiter(np.asarray(data) if hasattr(data, "iloc") else data, object, len(data))
    if items is not None and (fitted is None or fitted.n_features is None):
        if options.standardize:
            raise InputError("standardize=True needs rows of numbers: leave it out for objects.")
        sides: Any = (items, items if fitted is None else fitted.centers)
        metric = FunctionMetric(options.metric, 1, options.objective == "means", items=sides)
        positions = _positions(len(items))
        dataset = Dataset(positions, positions, None, metric, omit, items)
    else:
        source = open_source(
            data,
            table=table or TableOptions(),
            mixed=options.metric == "gower",
            like=fitted.schema if fitted else None,
            storage_options=options.storage_options,
            notify=notify,
        )
        if fitted and source.n_columns != fitted.n_features:
            raise InputError(
                f"X has {source.n_columns} features, but KMedoids is expecting "
                f"{fitted.n_features} features as input."
            )
        if options.metric == "precomputed":
            dataset = _precomputed(options, source, fitted)
        else:
            dataset = Dataset(source, source, None, _feature_metric(options, source, fitted), omit)
    dataset.metric.scaling = fitted.scaling if fitted else None
    opened = open_weights(weights, dataset.given, storage_options=options.storage_options)
    paths = tuple(given for given in (data, weights) if isinstance(given, str | PathLike))
    return replace(dataset, weights=opened, paths=paths)


def medoids_of(fitted: Result, dataset: Dataset) -> Points:
    """A result's medoids, as points for a dataset that was opened against it."""
    positions = np.array(fitted.medoid_indices)
    if fitted.centers is None:
        return Points(positions, positions[:, None].astype(np.float64))
    if dataset.items is not None:
        return Points(positions, np.arange(len(positions), dtype=np.float64)[:, None])
    return dataset.metric.prepare(fitted.centers, positions)
