"""The input of one call, opened: its rows, its weights and the metric that measures them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
from dask.utils import format_bytes

from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.table import metric_class
from dkmed.options import Options
from dkmed.pipeline.site_input import naming_the_sites, with_sites, with_texts_of
from dkmed.results.record import Result
from dkmed.runtime.executor import Executor
from dkmed.runtime.limits import own_memory_limit
from dkmed.runtime.memory import PROCESS_BYTES
from dkmed.runtime.progress import Progress
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Job
from dkmed.sources import TableOptions, open_source, open_weights
from dkmed.sources.base import Schema, Source
from dkmed.sources.entries import as_read
from dkmed.sources.many import is_path_list
from dkmed.sources.matrices import open_matrix, point_out_distances
from dkmed.sources.memory import like_centers
from dkmed.sources.objects import open_objects
from dkmed.sources.reading import Reading, unwrapped, weights_of
from dkmed.sources.request import Request


@dataclass(frozen=True)
class Dataset:
    given: Source  # what the user passed
    rows: Source  # what passes read: the same, or positions where the metric holds the rows
    weights: Source | None
    metric: Metric
    omit: bool
    paths: tuple[Any, ...]  # of the input, which no output may replace
    sites: Source | None = None  # a second input, from which the medoids come
    site_rows: Any = None  # all of it, as the metric takes it
    table: TableOptions = field(default_factory=TableOptions)  # how it was asked to be read

    @property
    def has_own_sites(self) -> bool:
        return self.sites is not None or self.metric.columns_are_sites

    @property
    def n_sites(self) -> int:
        if self.metric.columns_are_sites:
            return self.given.n_columns
        return (self.sites or self.rows).n_rows

    @property
    def first_site(self) -> int:
        """Inside a fit, sites that are not rows have the positions after those of the rows."""
        return self.n_rows * self.has_own_sites

    @property
    def n_rows(self) -> int:
        return self.rows.n_rows

    def runner(
        self,
        executor: Executor,
        progress: Progress,
        block_rows: int,
        task_rows: int,
        keep: bool = False,
    ) -> Runner:
        job = Job(self.metric, self.omit)
        return Runner(self.rows, self.weights, job, executor, progress, block_rows, task_rows, keep)


def _flattened(*inputs: Any) -> list[Any]:
    inputs = tuple(given.data if isinstance(given, Reading) else given for given in inputs)
    return [path for given in inputs for path in (given if is_path_list(given) else [given])]


def _open_matrix(data: Any, options: Options, request: Request, fitted: Result | None) -> Source:
    limit = options.memory_bytes or own_memory_limit()

    def reserve(held: int) -> None:
        if PROCESS_BYTES + held > limit:
            raise InputError(
                f"this job needs at least {format_bytes(PROCESS_BYTES + held)} of memory to hold "
                f"its matrix, but this process may use {format_bytes(limit)}: raise the limit, or "
                "store the matrix in Zarr or .npy and use metric='costs', which reads it in parts."
            )

    square = not metric_class(options.metric).columns_are_sites
    width = fitted.n_features if fitted else None
    return open_matrix(data, request, reserve, square=square, width=width)


def _open_rows(
    data: Any, options: Options, like: Schema | None, are_objects: bool | None,
    table: TableOptions | None, notify: Callable[[str], None] | None,
) -> Source:  # fmt: skip
    """`are_objects` is None unless the rows must be of the same kind as others."""
    kind = metric_class(options.metric)
    source: Source | None = None
    request = Request(table or TableOptions(), False, like, options.storage_options, notify)
    if kind.takes_series:
        from dkmed.sources.series import open_series

        source = open_series(data, request, options.metric_choice.params.get("channel_axis"))
    elif kind.takes_strings:
        from dkmed.sources.texts import open_texts

        source = open_texts(data, request)
    elif kind.takes_objects and are_objects is not False:
        source = open_objects(data, even_numbers=bool(are_objects))
    if source is None:
        source = open_source(
            data,
            table=table or TableOptions(),
            mixed=kind.takes_text,
            like=like,
            storage_options=options.storage_options,
            notify=notify,
        )
    return source


def _beside_sites(
    source: Source, data: Any, sites: Any, options: Options, table: TableOptions | None,
) -> tuple[Source, Source]:  # fmt: skip
    """The rows and the sites, with the same columns and the same codes for texts."""
    if metric_class(options.metric).takes_matrix:
        raise InputError(
            f"metric={options.metric!r} takes its sites from the matrix: leave sites out, and pass "
            "candidates to choose among them."
        )
    like, are_objects = source.schema, source.n_features is None
    reading = replace(table or TableOptions(), weights=None)
    if like:
        reading = replace(reading, columns=None)
    if isinstance(sites, Reading):
        sites, reading = sites.data, sites.table
    with naming_the_sites():
        if like and any(like.categories):
            same = replace(reading, columns=reading.columns or like.names)
            own = _open_rows(sites, options, None, are_objects, same, None)
            like = with_texts_of(like, own.schema)
        second = _open_rows(sites, options, like, are_objects, reading, None)
    if like != source.schema:
        source = _open_rows(
            data, options, like, are_objects, replace(table or reading, columns=None), None
        )
    return source, second


def open_dataset(
    data: Any,
    options: Options,
    weights: Any = None,
    fitted: Result | None = None,
    table: TableOptions | None = None,
    notify: Callable[[str], None] | None = None,
    sites: Any = None,
) -> Dataset:
    """Open rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
    kind = metric_class(options.metric)
    like, are_objects = (fitted.schema, fitted.n_features is None) if fitted else (None, None)
    weights = weights_of(data, weights)
    request = Request(table or TableOptions(), False, like, options.storage_options, notify)
    data, request = unwrapped(data, request)
    table = request.table
    if table.pairs is not None and not kind.columns_are_sites:
        raise InputError(
            "pairs (--pairs) reads a table of clients, sites and costs, which needs "
            "metric='costs' (--metric costs)."
        )
    if kind.takes_matrix:
        source = _open_matrix(data, options, request, fitted)
    else:
        given = like_centers(data, fitted and fitted.centers)
        source = _open_rows(given, options, like, are_objects, table, notify)
        if not fitted and source.n_features is not None:
            point_out_distances(source, request)
    if fitted and source.n_features != fitted.n_features:
        raise InputError(
            f"X has {source.n_features} features, but KMedoids is expecting "
            f"{fitted.n_features} features as input."
        )
    metric, second, site_rows = kind.open(options.metric_choice, source, fitted), None, None
    if sites is not None:
        source, second = _beside_sites(source, data, sites, options, table)
        metric, site_rows = with_sites(metric, options.metric_choice, source, second)
    rows = as_read(source, metric.keeps_sparse)
    if metric.holds_rows:
        rows = open_source(np.arange(source.n_rows, dtype=np.float64)[:, None])
    return Dataset(
        source,
        rows,
        open_weights(weights, source, storage_options=options.storage_options, notify=notify),
        metric,
        options.nan_policy == "omit",
        tuple(
            given for given in _flattened(data, weights, sites) if isinstance(given, str | PathLike)
        ),
        second,
        site_rows,
        table,
    )
