"""What a fit found, apart from its labels: all that predicting and reporting need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from dkmed.sources.base import Schema

# Cells of a few rows by column name, as JSON values.
Records = dict[str, list[Any]]
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_QUANTILE_ROWS = 200_000  # more are sampled at even steps
MOST_LINES = 20  # clusters in a picture that has a line for each
MOST_EXAMPLES = 1000  # medoids that are shown with their neighbours
MAP, PROJECTION = ("longitude", "latitude"), ("direction 1", "direction 2")  # a picture's axes
Kind = Literal["number", "date", "category", "share"]


class CostParts(NamedTuple):
    serving: float
    opening: float
    left_out: float

    @property
    def total(self) -> float:
        return self.serving + self.opening + self.left_out


@dataclass(frozen=True)
class Origin:
    """What was clustered. A file is named without its folder; None if it was no file."""

    rows: str | None
    weights: str | None
    sites: str | None
    unit: str | None  # of a distance
    can_certify: bool
    weights_column: str | None = None  # if the weights are a column of the rows
    read: str | None = None  # such as "6 series of 4 steps"
    series: Sequence[str] | None = None  # the columns of a long table
    transposed: bool = False
    option_columns: Sequence[str] = ()  # that gave sites or rows a value, and were not clustered
    cost_column: str | None = None  # of a long table of costs


@dataclass(frozen=True)
class Trait:
    """One column, by weight. A list has an entry for each cluster, and then one for all rows."""

    name: str
    kind: Kind
    typical: list[Any]  # the median, the commonest text or the share; None if there is no value
    contrasts: list[float]  # for clusters only: 0 is as all rows, about ±1 far above or below
    low: list[Any] | None = None  # the quartiles of numbers and dates
    high: list[Any] | None = None
    shares: list[Any] | None = None  # of the commonest text
    usual_shares: list[Any] | None = None  # of that same text in all rows
    # The weight that has its cluster's commonest text, and the weight that has any.
    agreement: list[float] | None = None


@dataclass(frozen=True)
class Bands:
    """Series at some of their steps: quartiles in the largest clusters, and the median of all."""

    steps: list[int]
    low: list[list[float | None]]
    high: list[list[float | None]]
    usual: list[float | None]


@dataclass(frozen=True)
class Traits:
    """What sets each cluster apart, as JSON values."""

    counts: list[int]  # the rows behind each cluster's figures; with 0, its medoid stands for them
    columns: list[Trait]
    n_hidden: int = 0  # columns of wide rows that are left out
    # For each axis of the picture, the columns that follow it and their correlations.
    along_axes: list[Any] = field(default_factory=list)
    bands: Bands | None = None
    others: Sequence[Trait] = ()  # the columns that were not clustered
    n_unread: int = 0  # more of those, which would have taken too long to read


@dataclass(frozen=True)
class MedoidCells:
    """The input's own columns at the medoids, uncut and with their types."""

    names: list[str]
    arrow: str  # a stream, in base64; empty if there are no columns
    has_values: bool  # or else those are the result's `centers`


@dataclass(frozen=True)
class Neighbours:
    """The rows nearest to the medoids of the heaviest clusters, with an entry for each."""

    labels: list[int]
    rows: list[int]
    texts: list[str | None]


@dataclass(frozen=True)
class Profile:
    """The figures behind the report. Entry j of a per-cluster array is about label j."""

    sizes: np.ndarray  # (k,) int64: rows in each cluster
    costs: np.ndarray  # (k,) float64: the weighted sum of each cluster's distances or squares
    radii: np.ndarray  # (k,) float64: the largest distance from a row to its medoid
    silhouettes: np.ndarray  # (k,) float64: weighted mean of 1 - nearest / second; 0 if k is 1
    sample_xy: np.ndarray  # (m, 2) float32: a sample of the rows, laid out in the plane
    sample_labels: np.ndarray  # (m,) int32; here and below, -1 is too far from every medoid
    medoid_xy: np.ndarray  # (k, 2) float32: the medoids in the same plane
    axes: tuple[str, str]  # names of the two directions
    far_indices: np.ndarray  # (f,) int64: the rows farthest from any medoid, farthest first
    far_labels: np.ndarray  # (f,) int32
    far_distances: np.ndarray  # (f,) float64
    far_records: Records | None  # those rows' cells, where they have any to show
    medoid_records: Records | None  # likewise for the medoids
    # (k, 5) float64, for a matrix of costs: QUANTILES of each cluster's costs, by weight. Past
    # MOST_QUANTILE_ROWS they are of a sample. NaN for a cluster with no rows.
    cost_quantiles: np.ndarray | None = None
    unserved: np.ndarray | None = None  # how many are too far or have no route, and their weight
    n_sites: int | None = None  # if the medoids are chosen from sites that are not the rows
    fixed: list[int] | None = None  # the labels of the medoids that had to stay, if any
    n_candidates: int | None = None  # if only some rows or sites could be chosen
    # Both are None in a result of version 0.1.0. The second is `Traits`, or a `Sample` that can
    # work them out: read it with `traits_of`.
    origin: Origin | None = None
    traits: Any = None
    cost_parts: np.ndarray | None = None  # `CostParts`, under a cap or opening costs
    opening_costs: np.ndarray | None = None  # (k,) float64
    loads: np.ndarray | None = None  # (k,) float64, under sizes or with demands
    size_bounds: np.ndarray | None = None  # (k, 2) float64: the least and the most, under sizes
    # (k + 1,) int64, under sizes: each cluster's rows that lie nearer another medoid, and then the
    # rows that are left out for want of room.
    displaced: np.ndarray | None = None
    medoid_cells: MedoidCells | None = None
    neighbours: Neighbours | None = None  # where the rows are opaque
    site_xy: list[list[float]] | None = None  # some sites or candidates that were not chosen
    # For the heaviest clusters: the label, and even quantiles of its rows' silhouettes.
    silhouette_curves: list[list[float]] | None = None


@dataclass(frozen=True)
class Result:
    # The estimator's options that decide the result, as JSON values. "metric" is None where it
    # was a function. Addresses, paths and storage options are never among them.
    options: dict[str, Any]
    n_rows: int
    n_features: int | None  # None where the rows are arbitrary objects
    cost: float
    lower_bound: float | None
    medoid_indices: np.ndarray  # (k,) int64
    candidate_indices: np.ndarray  # int64
    cluster_weights: np.ndarray  # (k,) float64
    # (k, n_features) numbers as the source gave them; or (k,) objects; None for "precomputed".
    # Rows too wide to be dense are a CSR array.
    centers: Any
    schema: Schema | None
    # (2, n_features) float64: the shift and the scale that are applied to each column.
    scaling: np.ndarray | None
    profile: Profile
