"""The user's own cells of the medoids and of the farthest rows."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.batches import join
from dkmed.metrics.base import Metric
from dkmed.pipeline.describe.clusters import Description, Rows
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.results.record import MedoidCells, Records
from dkmed.sources.base import Source
from dkmed.sources.sampling import rows_in


class Cells(NamedTuple):
    """Of a few rows."""

    own: Records  # the user's
    made: Records  # by the metric, to show a row that has no cells
    written: Any = None  # the first as an Arrow table, as they were written

    @property
    def records(self) -> Records | None:
        return self.own | self.made or None


def _cells(metric: Metric, source: Source, *parts: Rows, first: int = 0) -> list[Cells]:
    """In one request, since a table may have to be read again for it."""
    positions = [p - first for rows in parts for p in rows.points.positions.tolist()]
    raw = None if metric.holds_rows else join([rows.raw for rows in parts])
    written = source.cells_at(positions, raw)
    records = source.records(positions, written)
    own = records or {way.title: way.at(positions) for way in source.row_names()}
    found, lo = [], 0
    for rows in parts:
        span = slice(lo, lo := lo + rows.points.size)
        made = {} if records else metric.display().cells(rows.raw) or {}
        found.append(Cells({n: c[span] for n, c in own.items()}, made, written and written[span]))
    return found


def cells_of(
    dataset: Dataset, metric: Metric, found: Description, sites: np.ndarray
) -> list[Cells]:
    """The medoids', whose positions among the rows or `sites` are given, and the farthest rows'."""
    if not dataset.has_own_sites:
        return _cells(metric, dataset.given, found.medoids, found.farthest)
    far = _cells(metric, dataset.given, found.farthest)
    if dataset.sites is not None:
        return _cells(metric, dataset.sites, found.medoids, first=dataset.first_site) + far
    schema = dataset.given.schema
    return [Cells({"name": [schema.names[j] for j in sites]} if schema else {}, {}), *far]


def whole_medoids(dataset: Dataset, positions: np.ndarray, cells: Cells) -> MedoidCells:
    """All that the input has at those positions, beyond what a result's centres hold."""
    source, rows = dataset.sites or dataset.given, positions.tolist()
    table: Any = source.table if source.table and source.table.has_values else None
    written, array = cells.written, None if dataset.metric.row_kind.is_matrix else source.unpicked
    if source.dtype == object and not dataset.sites and hasattr(dataset.container, "frame"):
        table = dataset.container  # whose rows a function was given
        written = table.cells_at(rows)
    if not (table or array or cells.own):
        return MedoidCells([], "", False)
    # Only now, since a plain array has no need of Arrow.
    from dkmed.results.tables.medoids import columns_of, kept, table_columns

    if table is None:
        values = columns_of(rows_in(array, [(at, at + 1) for at in rows])) if array else {}
        return kept(cells.own | values, has_values=bool(array))
    return kept(table_columns(table, rows, written, cells.own), has_values=True)
