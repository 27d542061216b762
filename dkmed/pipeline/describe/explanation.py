"""What a result keeps so that it can say what was clustered, and what each cluster is."""

import re
from typing import Any

import numpy as np

from dkmed.kinds import RowKind
from dkmed.messages import listed
from dkmed.metrics.base import Metric
from dkmed.pipeline.describe.clusters import Description
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.results.record import MAP, Origin, Records
from dkmed.results.subject import stem
from dkmed.results.traits.features import Feature, Shape
from dkmed.results.traits.sample import Sample
from dkmed.sources.base import Schema
from dkmed.storage import Location

_DRAWN_ROWS = 250  # enough to tell which columns an axis of the picture follows
_DAY = re.compile(r"\d+[-/. ]\w+[-/. ]\d+")  # unlike a duration or a time of day


def _file_name(paths: tuple[Any, ...]) -> str | None:
    """Without its folder, login or query."""
    if not paths:
        return None
    location = Location(paths[0])
    name = re.split(r"[/\\]", location.shown.rstrip("/\\"))[-1]
    if not location.is_local:
        name = name.partition(";")[0]
        if "." not in name:  # the end of a shared link may be its key
            return None
    return listed([name, *paths[1:]], 1)


def origin_of(dataset: Dataset, can_certify: bool) -> Origin:
    rows, weights, sites = map(_file_name, dataset.inputs)
    unit, options = dataset.metric.display().unit, dataset.request.options
    layout = list(options.series) if options.series else None, bool(options.transpose)
    read = options.weights, dataset.account, *layout
    columns = [*dataset.option_columns], options.pairs[-1] if options.pairs else None
    return Origin(rows, weights, sites, unit, can_certify, *read, *columns)


def _dates(dataset: Dataset, records: Records) -> tuple[int, ...]:
    columns = getattr(dataset.given, "features", ())
    return tuple(
        j
        for j, column in enumerate(columns)
        if column.kind.name == "DATE"
        and any(_DAY.match(str(cell)) for cell in records.get(column.name, ()))
    )


def unclustered(dataset: Dataset) -> tuple[list[Any], int]:
    """A table's other columns that are read to describe the clusters, and how many are not."""
    given: Any = dataset.given
    if not (given.table and given.table.has_values):
        return [], 0
    from dkmed.results.traits.others import other_columns  # an array has no need of Arrow

    used = {*(stem(column.name) for column in given.features), *given.step_names}
    used |= {*dataset.option_columns, dataset.request.options.weights}
    return other_columns(given.table, given.n_rows, used)


def _others(dataset: Dataset, rows: np.ndarray, records: Records) -> tuple[list[Feature], int]:
    columns, n_unread = unclustered(dataset)
    if not columns:
        return [], n_unread
    from dkmed.results.traits.others import other_features

    return other_features(dataset.given.table, columns, rows, records), n_unread


def sample_of(
    dataset: Dataset, metric: Metric, found: Description, places: np.ndarray,
    records: Records | None,
) -> Sample:  # fmt: skip
    """`places` are those of the picture's rows, and `records` the cells of a few rows."""
    given, members, display = dataset.given, found.members, metric.display()
    form, is_map = display.form, metric.row_kind is RowKind.PLACES
    codes = np.flatnonzero(np.broadcast_to(display.is_code, given.n_columns))
    schema = given.schema or (Schema.of_numbers(MAP[::-1]) if is_map else None)
    shape = Shape(form, given.n_columns, schema, codes, _dates(dataset, records or {}))
    drawn = np.arange(0, len(places), 1 + len(places) // _DRAWN_ROWS)
    return Sample(
        shape,
        members.rows,
        members.labels,
        members.weights / members.chances,
        found.sizes,
        found.tally.weights,
        found.medoids.raw if form.has_values else None,
        (found.sample.raw[drawn], places[drawn]) if form.has_values else None,
        *_others(dataset, members.positions, records or {}),
    )
