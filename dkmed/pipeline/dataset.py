"""The input of one call, opened: its rows, its weights and the metric that measures them."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.table import metric_class
from dkmed.options import Options
from dkmed.results.record import Result
from dkmed.runtime.executor import Executor
from dkmed.runtime.progress import Progress
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Job
from dkmed.sources import TableOptions, open_source, open_weights
from dkmed.sources.base import Source
from dkmed.sources.entries import as_read
from dkmed.sources.many import is_path_list
from dkmed.sources.memory import like_centers
from dkmed.sources.objects import open_objects
from dkmed.sources.request import Request


@dataclass(frozen=True)
class Dataset:
    given: Source  # what the user passed
    rows: Source  # what passes read: the same, or positions where the metric holds the rows
    weights: Source | None
    metric: Metric
    omit: bool
    paths: tuple[Any, ...]  # of the input, which no output may replace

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
    return [path for given in inputs for path in (given if is_path_list(given) else [given])]


def open_dataset(
    data: Any,
    options: Options,
    weights: Any = None,
    fitted: Result | None = None,
    table: TableOptions | None = None,
    notify: Callable[[str], None] | None = None,
) -> Dataset:
    """Open rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
    kind = metric_class(options.metric)
    source: Source | None = None
    like = fitted.schema if fitted else None
    request = Request(table or TableOptions(), False, like, options.storage_options, notify)
    if kind.takes_series:
        from dkmed.sources.series import open_series

        source = open_series(data, request, options.metric_choice.params.get("channel_axis"))
    elif kind.takes_strings:
        from dkmed.sources.texts import open_texts

        source = open_texts(data, request)
    elif kind.takes_objects and (fitted is None or fitted.n_features is None):
        source = open_objects(data, even_numbers=fitted is not None)
    if source is None:
        source = open_source(
            like_centers(data, fitted and fitted.centers),
            table=table or TableOptions(),
            mixed=kind.takes_text,
            like=like,
            storage_options=options.storage_options,
            notify=notify,
        )
    if fitted and source.n_features != fitted.n_features:
        raise InputError(
            f"X has {source.n_features} features, but KMedoids is expecting "
            f"{fitted.n_features} features as input."
        )
    metric, rows = kind.open(options.metric_choice, source, fitted), source
    rows = as_read(rows, metric.keeps_sparse)
    if metric.holds_rows:
        rows = open_source(np.arange(source.n_rows, dtype=np.float64)[:, None])
    return Dataset(
        source,
        rows,
        open_weights(weights, source, storage_options=options.storage_options),
        metric,
        options.nan_policy == "omit",
        tuple(given for given in _flattened(data, weights) if isinstance(given, str | PathLike)),
    )
