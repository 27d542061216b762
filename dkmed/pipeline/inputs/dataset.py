"""The input of one call, opened: its rows, its weights and the metric that measures them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np
from dask.utils import format_bytes

from dkmed.errors import InputError, keyword
from dkmed.metrics.base import Metric
from dkmed.metrics.table import metric_class
from dkmed.options import Options
from dkmed.pipeline.inputs.sites import naming_the_sites, with_sites, with_texts_of
from dkmed.results.record import Result
from dkmed.runtime.executor import Executor
from dkmed.runtime.limits import PROCESS_BYTES, own_memory_limit
from dkmed.runtime.progress import Progress
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Job
from dkmed.sources import TableOptions, open_source, open_weights
from dkmed.sources.base import Source
from dkmed.sources.entries import as_read
from dkmed.sources.many import is_path_list
from dkmed.sources.matrices import open_matrix, point_out_distances
from dkmed.sources.memory import like_centers
from dkmed.sources.objects import open_objects
from dkmed.sources.opening import open_any
from dkmed.sources.reading import Reading, unwrapped, weights_of
from dkmed.sources.request import Request, other_width
from dkmed.storage import Location


@dataclass(frozen=True)
class Dataset:
    given: Source  # what the user passed
    rows: Source  # what passes read: the same, or positions where the metric holds the rows
    weights: Source | None
    metric: Metric
    omit: bool
    inputs: tuple[tuple[Any, ...], ...]  # the paths of the rows, of the weights and of the sites
    sites: Source | None = None  # a second input, from which the medoids come
    site_rows: Any = None  # all of it, as the metric takes it
    table: TableOptions = field(default_factory=TableOptions)  # how it was asked to be read

    @property
    def paths(self) -> tuple[Any, ...]:
        """Which no output may replace."""
        return sum(self.inputs, ())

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
    square = not metric_class(options.metric).columns_are_sites

    def reserve(held: int) -> None:
        if PROCESS_BYTES + held > limit:
            in_parts = "store the matrix in Zarr or .npy, which is read in parts"
            if square:
                in_parts = "fit with metric='costs', which reads Zarr or .npy in parts"
            raise InputError(
                f"this job needs at least {format_bytes(PROCESS_BYTES + held)} of memory to hold "
                f"its matrix, but this process may use {format_bytes(limit)}: raise the limit, or "
                f"{'predict fewer rows at a time' if fitted else in_parts}."
            )

    width = fitted.n_features if fitted else None
    return open_matrix(data, request, reserve, square=square, width=width)


def _open_rows(data: Any, options: Options, are_objects: bool | None, request: Request) -> Source:
    """`are_objects` is None unless the rows must be of the same kind as others."""
    kind = metric_class(options.metric)
    source: Source | None = None
    if kind.takes_series:
        from dkmed.sources.series import open_series

        source = open_series(data, request, options.metric_choice.params.get("channel_axis"))
    elif kind.takes_strings:
        from dkmed.sources.texts import open_texts

        source = open_texts(data, request)
    elif kind.takes_objects and are_objects is not False:
        source = open_objects(data, even_numbers=bool(are_objects))
    if source is None and isinstance(data, Source):
        return data
    if source is None:
        source = open_any(data, replace(request, mixed=kind.takes_text, places=kind.takes_places))
    return source


def _check_columns(source: Source, options: Options, request: Request) -> None:
    """For slips that only a fit can mend, since a model's columns are settled."""
    point_out_distances(source, request)
    if source.is_table:
        from dkmed.sources.slips import check_gaps, refuse_units
        from dkmed.sources.tables.source import TableSource

        assert isinstance(source, TableSource)
        refuse_units(source)
        kind = metric_class(options.metric)
        if not (kind.takes_missing or kind.takes_places):
            check_gaps(source, request, options.nan_policy == "omit")


def _beside_sites(
    source: Source, data: Any, sites: Any, options: Options, request: Request,
) -> tuple[Source, Source]:  # fmt: skip
    """The rows and the sites, with the same columns and the same codes for texts."""
    if metric_class(options.metric).takes_matrix:
        raise InputError(
            f"metric={options.metric!r} takes its sites from the matrix: leave sites out, and pass "
            "candidates to choose among them."
        )
    like, are_objects = source.schema, source.n_features is None
    request = replace(request, notify=None, beside=True)
    reading = replace(request.table, weights=None, sheet=None)
    if like:
        reading = replace(reading, columns=None, exclude=None)
    if isinstance(sites, Reading):
        sites, reading = sites.data, sites.table
    with naming_the_sites():
        if like and any(like.categories):
            same = replace(reading, columns=reading.columns or like.names)
            own = _open_rows(sites, options, are_objects, replace(request, table=same))
            like = with_texts_of(like, own.schema)
        second = _open_rows(sites, options, are_objects, replace(request, table=reading, like=like))
    if like != source.schema:
        again = replace(request, table=replace(request.table, columns=None), like=like)
        source = _open_rows(data, options, are_objects, again)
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
    data, request = unwrapped(data, replace(request, predicts=fitted is not None))
    table = request.table
    if table.pairs is not None and not kind.columns_are_sites:
        raise InputError(
            f"{keyword('pairs')} reads a table of clients, sites and costs, which needs "
            + ("a model of costs: leave it out." if fitted else "metric='costs'.")
        )
    if kind.takes_matrix:
        source = _open_matrix(data, options, request, fitted)
    else:
        given = like_centers(data, fitted and fitted.centers)
        source = _open_rows(given, options, are_objects, request)
        if not fitted and source.n_features is not None:
            _check_columns(source, options, request)
    if fitted and source.n_features != fitted.n_features:
        first = _flattened(data)[0]
        label = str(Location(first)) if isinstance(first, str | PathLike) else None
        raise other_width(label, source.n_features, fitted.n_features, request)
    metric, second, site_rows = kind.open(options.metric_choice, source, fitted), None, None
    if sites is not None:
        source, second = _beside_sites(source, data, sites, options, request)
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
            tuple(path for path in _flattened(given) if isinstance(path, str | PathLike))
            for given in (data, weights, sites)
        ),
        second,
        site_rows,
        table,
    )
