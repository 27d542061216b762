"""The input of one call, opened: its rows, its weights and the metric that measures them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError, RowError, WeightError
from dkmed.kinds import RowKind
from dkmed.messages import counted, keyword, leading, warn
from dkmed.metrics.base import Fitted, Metric
from dkmed.metrics.table import metric_class
from dkmed.options import PER_SITE, Options
from dkmed.pipeline.inputs.sites import leaving_out, read_beside, with_sites
from dkmed.pipeline.inputs.values import Owners, names_a_column
from dkmed.results.record import Result
from dkmed.runtime.crew import reading_on
from dkmed.runtime.executor import Executor
from dkmed.runtime.feed import Keep
from dkmed.runtime.limits import PROCESS_BYTES, own_memory_limit
from dkmed.runtime.progress import Progress
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Job
from dkmed.sources.arrays.memory import MemorySource
from dkmed.sources.base import Container, Names, Source
from dkmed.sources.checks import slips
from dkmed.sources.checks.sample import Sample
from dkmed.sources.names.weights import open_weights
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.paths import is_path_list
from dkmed.sources.reading import Reading, unwrapped, weights_of
from dkmed.sources.rows import container_for, read_rows
from dkmed.sources.rows.account import what_was_read
from dkmed.sources.rows.layouts import following
from dkmed.sources.view import dense, entries
from dkmed.storage import Location


@dataclass(frozen=True)
class Dataset:
    given: Source  # what the user passed
    rows: Source  # what passes read: the same, or positions where the metric holds the rows
    weights: Source | None
    metric: Metric
    omit: bool
    inputs: tuple[tuple[Any, ...], ...]  # the paths of the rows, of the weights and of the sites
    container: Container
    request: Request
    sites: Source | None = None  # a second input, from which the medoids come
    site_rows: Any = None  # all of it, as the metric takes it
    per_site: dict[str, np.ndarray] = field(default_factory=dict)  # by the option's name
    demand: np.ndarray | None = None
    option_columns: tuple[str, ...] = ()  # which gave those
    labels: np.ndarray | None = None  # where sizes have decided them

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
    def site_names(self) -> list[Names]:
        if not self.metric.columns_are_sites:
            return (self.sites or self.given).row_names()
        if self.given.schema is None:
            return []
        from dkmed.sources.names.lookup import listed_names

        return [listed_names(self.given.schema.names)]

    @property
    def first_site(self) -> int:
        """Inside a fit, sites that are not rows have the positions after those of the rows."""
        return self.n_rows * self.has_own_sites

    @property
    def n_rows(self) -> int:
        return self.rows.n_rows

    @property
    def job(self) -> Job:
        return Job(self.metric, self.omit, labels=self.labels)

    @property
    def account(self) -> str:
        sites = f", and {counted(self.sites.n_rows, 'site')}" if self.sites else ""
        return what_was_read(self.given, self.request) + sites

    def warn_of_slips(self) -> None:
        """By a sample, before any work."""
        metric, display = self.metric, self.metric.display()
        is_local = bool(self.inputs[0]) and all(Location(path).is_local for path in self.inputs[0])
        sample = Sample(
            self.container, self.given, self.request, is_local, display.compared_columns,
            display.unit_power, metric.learns_columns,
        )  # fmt: skip
        with self.placing(), np.errstate(all="ignore"):
            found = slips(sample)
            if self.request.kind in (RowKind.BITS, RowKind.SERIES):
                is_as_given = self.rows is self.given  # or else it was sparse
                found += metric.slips(sample.rows if is_as_given else sample.rows_of(self.rows))
        for message in found:
            warn(message)

    @contextmanager
    def placing(self) -> Iterator[None]:
        """An error about a row of a text file gives its line."""
        try:
            yield
        except RowError as error:
            has_own_file = isinstance(error, WeightError) and self.weights is not self.given.weights
            found = (self.weights if self.weights and has_own_file else self.given).placed(error)
            raise found.with_traceback(error.__traceback__) from None

    def runner(
        self, executor: Executor, progress: Progress, block_rows: int,
        cutting: Callable[[int], int], keep: Keep = Keep.NONE,
    ) -> Runner:  # fmt: skip
        return Runner(
            self.rows, self.weights, self.job, executor, progress, block_rows, cutting, keep
        )


def _paths_in(given: Any) -> tuple[Any, ...]:
    given = given.data if isinstance(given, Reading) else given
    return tuple(given) if is_path_list(given) else (given,) * isinstance(given, str | PathLike)


def _request(options: Options, reading: ReadOptions, fitted: Result | None) -> Request:
    kind = metric_class(options.metric).row_kind
    if reading.pairs is not None and not kind.is_matrix:
        raise InputError(
            f"{keyword('pairs')} reads a table of costs or distances, which needs "
            + ("a model of those" if fitted else "metric='costs' or metric='precomputed'"),
            "leave it out" if fitted else "name the metric",
        )
    may_hold = kind.is_matrix or reading.series
    limit = (options.memory_bytes or own_memory_limit()) if may_hold else np.inf
    request = Request(
        reading,
        kind,
        params=options.metric_choice.params,
        omits=options.nan_policy == "omit",
        memory=(PROCESS_BYTES, limit),
    )
    if fitted is None:
        return request
    return replace(request, role=Role.PREDICT, like=fitted.schema, n_features=fitted.n_features)


def open_dataset(
    data: Any,
    options: Options,
    weights: Any = None,
    fitted: Result | None = None,
    sites: Any = None,
    demand: Any = None,
) -> Dataset:
    """Open rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
    with leading() as first, reading_on(options):
        dataset = _open(data, options, weights, fitted, sites, demand)
        first.append(f"Read {dataset.account}.")
    return dataset


def _open(
    data: Any, options: Options, weights: Any, fitted: Result | None, sites: Any, demand: Any
) -> Dataset:
    weights, choice = weights_of(data, weights), options.metric_choice
    plain = ReadOptions(storage_options=options.storage_options)
    data, reading = unwrapped(data, plain)
    request = _request(options, reading, fitted)
    paths = tuple(map(_paths_in, (data, weights, sites)))
    container = container_for(data, request)
    per_site = {name: value for name in PER_SITE if (value := getattr(options, name)) is not None}
    of_sites, of_rows = (tuple(filter(names_a_column, v)) for v in (per_site.values(), [demand]))
    if fitted and (origin := fitted.profile.origin):
        request = following(container, request, origin.series, origin.transposed)
        clustered = fitted.schema.names if fitted.schema else ()
        of_rows = tuple(name for name in origin.option_columns if name not in clustered)
    home = own = container, request.options
    is_wide_costs = request.kind is RowKind.COSTS and reading.pairs is None
    rows_are_sites = sites is None and not is_wide_costs
    request = leaving_out(of_rows + of_sites * rows_are_sites, container, request)
    source = read_rows(container, request)
    if fitted and source.n_features != fitted.n_features:
        label = str(Location(paths[0][0])) if paths[0] else None
        raise request.other_width(label, source.n_features)
    kept = Fitted(fitted.centers, fitted.schema, fitted.scaling) if fitted else None
    metric, second, site_rows = metric_class(options.metric).open(choice, source, kept), None, None
    if sites is not None:
        source, second, home = read_beside(
            container, source, sites, request, options.metric, of_sites
        )
        metric, site_rows = with_sites(metric, choice, source, second)
    rows = entries(source) if metric.keeps_sparse else dense(source)
    if metric.holds_rows:
        rows = MemorySource(np.arange(source.n_rows, dtype=np.float64)[:, None])
    weights = open_weights(weights, source, plain, reading.pairs is not None)
    if options.max_distance is not None:
        metric = metric.within(float(options.max_distance), options.covers)
    dataset = Dataset(
        source, rows, weights, metric, request.omits, paths, container, request, second, site_rows
    )
    if per_site:
        table, how = None if is_wide_costs else home[0], home[1]
        owners = Owners("site", dataset.n_sites, dataset.site_names, table, how, _key(how, 1))
        dataset = replace(dataset, per_site={n: owners.values(v, n) for n, v in per_site.items()})
    if demand is not None:
        owners = Owners("row", source.n_rows, source.row_names(), *own, _key(own[1], 0))
        dataset = replace(dataset, demand=np.resize(owners.values(demand, "demand"), source.n_rows))
    return replace(dataset, option_columns=of_rows + of_sites)


def _key(options: ReadOptions, side: int) -> str | None:
    """The column that names a long table's rows (0) or sites (1)."""
    return options.pairs[side] if options.pairs else (options.series and options.series[0]) or None
