"""The last pass of a fit: the exact cost, each cluster's figures, and what the report shows."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Nearest, Tally, tally, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.metrics.picture import lay_out
from dkmed.metrics.space import Points, join
from dkmed.options import Options
from dkmed.pipeline.dataset import Dataset
from dkmed.results.record import Profile, Records
from dkmed.runtime.tasks import Block

_SAMPLE_ROWS, _SAMPLE_CELLS, _FAR_ROWS = 2000, 2**20, 10
_MOST_SHOWN_COLUMNS, _MOST_SHOWN_CHARACTERS = 50, 200


class Rows(NamedTuple):
    """A few rows, both as points and as they were given."""

    points: Points
    raw: np.ndarray
    labels: np.ndarray
    costs: np.ndarray

    def take(self, which: np.ndarray) -> "Rows":
        return Rows(self.points.take(which), self.raw[which], self.labels[which], self.costs[which])

    def plus(self, other: "Rows") -> "Rows":
        arrays = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Rows(join(self.points, other.points), *arrays)


class Description(NamedTuple):
    tally: Tally
    sizes: np.ndarray
    largest_costs: np.ndarray
    silhouette_sums: np.ndarray
    medoids: Rows
    sample: Rows
    farthest: Rows
    labels: np.ndarray  # empty unless they are kept


def silhouettes(metric: Metric, near: Nearest) -> np.ndarray:
    """Each row's medoid silhouette, 1 − nearest / second; 0 where that has no meaning."""
    known = (near.second > 0) & (near.second < np.inf)
    ratios = np.divide(near.first, near.second, out=np.ones(len(known)), where=known)
    return 1 - metric.distances(ratios)


def _farthest(costs: np.ndarray) -> np.ndarray:
    least = np.partition(costs, -_FAR_ROWS)[-_FAR_ROWS] if len(costs) > _FAR_ROWS else 0
    far = np.flatnonzero(costs >= least)
    return far[np.argsort(-costs[far], kind="stable")[:_FAR_ROWS]]


def sample_positions(dataset: Dataset) -> np.ndarray:
    size = min(dataset.n_rows, _SAMPLE_ROWS, max(100, _SAMPLE_CELLS // dataset.metric.width))
    return np.arange(size) * dataset.n_rows // size


class Describe(NamedTuple):
    medoids: Points
    sample: np.ndarray
    keep_labels: bool

    def on_block(self, block: Block) -> Description:
        points, weights = block.rows()
        k, offsets = self.medoids.size, points.positions - block.node.lo
        near = two_nearest(block.metric.between(points, self.medoids))
        index = np.full(block.node.size, -1)
        index[offsets] = np.arange(points.size)

        def rows(which: np.ndarray) -> Rows:
            return Rows(
                points.take(which), block.raw[offsets[which]], near.label[which], near.first[which]
            )

        def rows_at(positions: np.ndarray) -> Rows:
            found = index[positions[slice(*np.searchsorted(positions, block.node))] - block.node.lo]
            return rows(found[found >= 0])

        largest = np.zeros(k)
        np.maximum.at(largest, near.label, near.first)
        labels = np.full(block.node.size if self.keep_labels else 0, -1, np.int32)
        if self.keep_labels:
            labels[offsets] = near.label
        return Description(
            tally(near, weights, k),
            np.bincount(near.label, minlength=k),
            largest,
            np.bincount(near.label, weights * silhouettes(block.metric, near), k),
            rows_at(self.medoids.positions),
            rows_at(self.sample),
            rows(_farthest(near.first)),
            labels,
        )

    def combine(
        self, left: Description, right: Description, node: Node, metric: Metric
    ) -> Description:
        far = left.farthest.plus(right.farthest)
        return Description(
            left.tally.plus(right.tally),
            left.sizes + right.sizes,
            np.maximum(left.largest_costs, right.largest_costs),
            left.silhouette_sums + right.silhouette_sums,
            left.medoids.plus(right.medoids),
            left.sample.plus(right.sample),
            far.take(_farthest(far.costs)),
            np.concatenate([left.labels, right.labels]),
        )


def _records(dataset: Dataset, rows: Rows, from_source: Records | None) -> Records | None:
    if dataset.items is not None:
        items = dataset.items[rows.points.positions]
        return {"item": [str(item)[:_MOST_SHOWN_CHARACTERS] for item in items]}
    if from_source or dataset.precomputed or rows.raw.shape[1] > _MOST_SHOWN_COLUMNS:
        return from_source
    is_float = rows.raw.dtype.kind == "f"  # a long double would stay one, and JSON has none
    cells = (rows.raw.astype(np.float64) if is_float else rows.raw).astype(object)
    cells[~np.isfinite(rows.raw)] = None
    return {str(i): column.tolist() for i, column in enumerate(cells.T)}


def _picture(
    dataset: Dataset, options: Options, found: Description
) -> tuple[np.ndarray, tuple[str, str]]:
    """Places in the plane for the sample and then the medoids, and the names of the axes."""
    shown, schema = found.sample.plus(found.medoids), dataset.given.schema
    if options.metric in ("geo", "haversine"):
        degrees = shown.raw if options.metric == "geo" else np.degrees(shown.raw)
        return degrees[:, ::-1], ("longitude", "latitude")
    if shown.raw.shape[1] == 2 and options.metric != "gower":
        return shown.raw, (schema.names[0], schema.names[1]) if schema else ("column 0", "column 1")
    return lay_out(dataset.metric, shown.points), ("direction 1", "direction 2")


def profile_of(dataset: Dataset, options: Options, found: Description) -> Profile:
    weights, far, medoids = found.tally.weights, found.farthest, found.medoids
    places, axes = _picture(dataset, options, found)
    places = np.clip(places.astype(np.float64), -3e38, 3e38).astype(np.float32)
    k, n_sample = medoids.points.size, found.sample.points.size
    # One request, since a table may have to be read again for it.
    records = dataset.given.records(
        [*medoids.points.positions.tolist(), *far.points.positions.tolist()]
    )
    return Profile(
        sizes=found.sizes,
        costs=found.tally.costs,
        radii=dataset.metric.distances(found.largest_costs),
        silhouettes=np.divide(found.silhouette_sums, weights, out=np.zeros(k), where=weights > 0),
        sample_xy=places[:n_sample],
        sample_labels=found.sample.labels,
        medoid_xy=places[n_sample:],
        axes=axes,
        far_indices=far.points.positions,
        far_labels=far.labels,
        far_distances=dataset.metric.distances(far.costs),
        far_records=_records(dataset, far, records and {c: v[k:] for c, v in records.items()}),
        medoid_records=_records(
            dataset, medoids, records and {c: v[:k] for c, v in records.items()}
        ),
    )
