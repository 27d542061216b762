"""The rows that a fit set aside, and the traits that are worked out from them when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from dkmed import batches
from dkmed.batches import Batch, Ragged
from dkmed.kinds import RowForm
from dkmed.results.record import Bands, Result, Traits
from dkmed.results.traits.features import Feature, Shape, features, telling_columns
from dkmed.results.traits.typical import listed, quantiles, trait_of

FEWEST_ROWS = 5  # a smaller sample says less about a cluster than its medoid does
MOST_SERIES = 24  # panels that still fit on a screen or two
_MOST_COLUMNS, _FEWEST_COLUMNS = 200, 4
_MOST_FIGURES = 2**18  # clusters times columns, which bounds what a result stores
_MOST_STEPS = 200  # of a band; a panel is about so many points wide
_LEAST_CORRELATION = 0.7  # an axis then explains half of a column's variance


@dataclass(frozen=True, eq=False)
class Sample:
    """Only its traits are ever saved or pickled, and never its rows."""

    shape: Shape
    rows: Batch
    labels: np.ndarray
    weights: np.ndarray  # that each row stands for
    sizes: np.ndarray  # of the whole clusters
    totals: np.ndarray  # and their weights
    medoids: Batch | None  # in the form of the rows, if they have one
    drawn: tuple[Batch, np.ndarray] | None = None  # some rows, and their places in the picture
    others: Sequence[Feature] = ()  # of the same rows, in columns that were not clustered
    n_unread: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Traits, tuple(getattr(self.traits, field.name) for field in fields(Traits))

    @cached_property
    def traits(self) -> Traits:
        k = len(self.sizes)
        counts, kept, weights = self._standing_for_all()
        rows, labels = self.rows[kept], self.labels[kept].astype(np.int64)
        most = min(max(_MOST_FIGURES // k, _FEWEST_COLUMNS), _MOST_COLUMNS)
        others = [
            trait_of(one._replace(values=one.values[kept]), labels, weights, k)
            for one in self.others[: most if len(kept) else 0]
        ]
        lacking = np.flatnonzero((counts == 0) & (self.totals > 0))
        if self.medoids is not None and len(lacking):
            rows = batches.join([rows, self.medoids[lacking]])
            labels, weights = np.append(labels, lacking), np.append(weights, self.totals[lacking])
        if not len(labels):
            return Traits(counts.tolist(), [])
        columns = telling_columns(self.shape, rows, labels, weights, most)
        found = [trait_of(one, labels, weights, k) for one in features(self.shape, rows, columns)]
        bands = None
        if isinstance(rows, Ragged) and self.shape.form is RowForm.SERIES:
            bands = _bands(rows, labels, weights, self.sizes)
        hidden = self.shape.width - len(columns)
        return Traits(
            counts.tolist(), found, hidden, self._along_axes(columns), bands, others, self.n_unread
        )

    def _standing_for_all(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How many rows each cluster's figures are from, which rows, and their positive weights."""
        k, labels, weights = len(self.sizes), self.labels.astype(np.int64), self.weights
        counts = np.bincount(labels, minlength=k)
        is_whole, weighty = counts == self.sizes, np.bincount(labels[weights > 0], minlength=k)
        counts[~is_whole & ((counts < FEWEST_ROWS) | (weighty == 0))] = 0
        kept = np.flatnonzero((counts[labels] > 0) & (weights > 0))
        labels, weights = labels[kept], weights[kept]
        # The weight of each cluster is known, which is better than its sample's estimate.
        scaled = weights / np.bincount(labels, weights, k)[labels] * self.totals[labels]
        return counts, kept, np.where(is_whole[labels], weights, scaled)

    def _along_axes(self, columns: list[int]) -> list[Any]:
        if self.drawn is None or len(self.drawn[1]) < FEWEST_ROWS:
            return []
        rows, places = self.drawn
        found: list[Any] = [[], []]
        for name, kind, values, _ in features(self.shape, rows, columns):
            known = ~np.isnan(values)
            if kind == "category" or known.sum() < FEWEST_ROWS:
                continue
            for along, axis in zip(found, places[known].T.astype(float), strict=True):
                with np.errstate(all="ignore"):
                    correlation = round(float(np.corrcoef(values[known], axis)[0, 1]), 2)
                if abs(correlation) >= _LEAST_CORRELATION:
                    along.append([name, correlation])
        return [sorted(along, key=lambda pair: -abs(pair[1]))[:2] for along in found]


def largest(sizes: np.ndarray, most: int) -> np.ndarray:
    """The labels of the largest clusters, ascending."""
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def in_order(weights: np.ndarray, few: int, most: int = 0) -> np.ndarray:
    """The labels of a `few` clusters. Of more, the heaviest first: as many, or up to `most`."""
    if len(weights) <= few:
        return np.arange(len(weights))
    return np.argsort(-weights, kind="stable")[: most or few]


def _bands(
    rows: Ragged, labels: np.ndarray, weights: np.ndarray, sizes: np.ndarray
) -> Bands | None:
    if rows.entries.shape[1] > 1:
        return None
    lengths, shown = np.diff(rows.starts), largest(sizes, MOST_SERIES)
    steps = np.arange(0, lengths.max(), -(-lengths.max() // _MOST_STEPS))
    own, usual = [], []
    for step in steps:
        long = lengths > step
        values = rows.entries[rows.starts[:-1][long] + step, 0].astype(float)
        own.append(quantiles(values, labels[long], weights[long], len(sizes))[:, shown])
        usual.append(quantiles(values, np.zeros(len(values), int), weights[long], 1)[1, 0])
    low, _, high = np.transpose(own, (1, 2, 0))
    return Bands(steps.tolist(), listed(low), listed(high), listed(np.array(usual)))


def traits_of(result: Result) -> Traits:
    """A result that was stored without them has only its medoids to go by."""
    held, centers, sizes = result.profile.traits, result.centers, result.profile.sizes
    if held is not None:
        return held if isinstance(held, Traits) else held.traits
    if result.n_features is None or centers is None or centers.dtype.kind not in "biuf":
        return Traits([0] * len(sizes), [])
    form = RowForm.NUMBERS
    if hasattr(centers, "tocsr"):
        form, centers = RowForm.SPARSE, Ragged.of_sparse(centers)
    shape, none = Shape(form, result.centers.shape[1], result.schema), np.empty(0, int)
    totals = result.cluster_weights
    return Sample(shape, centers[none], none, np.empty(0), sizes, totals, centers).traits
