"""What a result keeps so that it can say what was clustered, and what each cluster is."""

import re
from typing import Any

import numpy as np

from dkmed.metrics.base import Metric
from dkmed.pipeline.describe.clusters import Description
from dkmed.pipeline.describe.members import has_values
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.results.record import MAP, Origin, Records
from dkmed.results.traits.features import Form, Shape
from dkmed.results.traits.sample import Sample
from dkmed.sources import Schema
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
    return name + (f" and {len(paths) - 1:,} more" if paths[1:] else "")


def origin_of(dataset: Dataset, can_certify: bool) -> Origin:
    rows, weights, sites = map(_file_name, dataset.inputs)
    return Origin(rows, weights, sites, dataset.metric.unit, can_certify, dataset.table.weights)


def _form(dataset: Dataset, metric: Metric) -> Form:
    if not has_values(dataset):
        return Form.COSTS if metric.columns_are_sites else Form.DISTANCES
    forms = {
        Form.SERIES: metric.takes_series,
        Form.TEXTS: metric.takes_strings,
        Form.SPARSE: metric.keeps_sparse,
        Form.PACKED: metric.is_packed,
        Form.BITS: metric.takes_bits,
    }
    return next((form for form, applies in forms.items() if applies), Form.NUMBERS)


def _dates(dataset: Dataset, records: Records) -> tuple[int, ...]:
    columns = getattr(dataset.given, "features", ())
    return tuple(
        j
        for j, column in enumerate(columns)
        if column.kind.name == "DATE"
        and any(_DAY.match(str(cell)) for cell in records.get(column.name, ()))
    )


def sample_of(
    dataset: Dataset, metric: Metric, found: Description, places: np.ndarray,
    records: Records | None,
) -> Sample:  # fmt: skip
    """`places` are those of the picture's rows, and `records` the cells of a few rows."""
    given, members, form = dataset.given, found.members, _form(dataset, metric)
    codes = np.flatnonzero(np.broadcast_to(metric.is_code, given.n_columns))
    schema = given.schema or (Schema(MAP[::-1], (None, None)) if metric.takes_places else None)
    shape = Shape(form, given.n_columns, schema, codes, _dates(dataset, records or {}))
    drawn = np.arange(0, len(places), 1 + len(places) // _DRAWN_ROWS)
    return Sample(
        shape,
        members.rows,
        members.labels,
        members.weights / members.chances,
        found.sizes,
        found.tally.weights,
        found.medoids.raw if has_values(dataset) else None,
        (found.sample.raw[drawn], places[drawn]) if has_values(dataset) else None,
    )
