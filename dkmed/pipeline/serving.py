"""Find the rows that a search left unserved because its summary did not hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.summary import Summary
from dkmed.metrics.base import Metric
from dkmed.metrics.ceiling import ordinary_limit
from dkmed.metrics.points import Points, join
from dkmed.pipeline.stage import Fit
from dkmed.runtime.passes import Block

_MOST_READS = 6  # each brings in more rows, and a few seldom leave any
_SHARE = 4  # a read adds a row for so many that are searched


class Unserved(NamedTuple):
    """Those that some site could serve, or evenly spaced ones with the weight of the rest."""

    medoids: Points
    sites: Points
    most: int

    def on_block(self, block: Block) -> Summary:
        (points, weights), limit = block.rows(), ordinary_limit(block.metric.ceiling)
        left = np.flatnonzero((block.nearest(self.medoids).first > limit) & (weights > 0))
        if self.sites.size:
            left = left[
                two_nearest(block.metric.between(points, self.sites), rows=left).first <= limit
            ]
        return self._thinned(Summary.whole(points.take(left), weights[left]))

    def combine(self, left: Summary, right: Summary, node: Node, metric: Metric) -> Summary:
        return self._thinned(left.plus(right))

    def _thinned(self, rows: Summary) -> Summary:
        if rows.points.size <= self.most:
            return rows
        starts = np.arange(self.most) * rows.points.size // self.most
        runs = np.searchsorted(starts, np.arange(rows.points.size), side="right") - 1
        return Summary.whole(rows.points.take(starts), np.bincount(runs, rows.weights))


def with_unserved(
    fit: Fit, rows: Summary, medoids: Points, search: Callable[[Summary, Points], Points]
) -> Points:
    """Search again with them, for as long as there are any. Gives the medoids that serve most."""
    metric, pool = fit.runner.metric, fit.root.pool
    limit = ordinary_limit(metric.ceiling)
    if limit == np.inf or fit.plan.root.size <= fit.plan.efforts[-1].summary_rows:
        return medoids
    if not metric.has_unreachable(fit.summary().points):
        return medoids  # all pairs seem to have routes, so it is not worth a read
    sites = pool.take(slice(0)) if fit.plan.sites is None else pool  # a row can serve itself
    best, least, most = medoids, np.inf, -(-rows.points.size // _SHARE)
    for reads in range(1, _MOST_READS + 1):
        left = fit.runner.run("Looking for unserved rows", Unserved(medoids, sites, most))
        if (weight := total(left.weights)) < least:
            best, least = medoids, weight
        new = np.flatnonzero(~np.isin(left.points.positions, rows.points.positions))
        if not len(new) or reads == _MOST_READS:
            break
        weights = np.concatenate([rows.weights, left.weights[new]])
        rows = Summary.whole(join(rows.points, left.points.take(new)), weights)
        before, medoids = medoids, search(rows, medoids)
        if np.array_equal(before.positions, medoids.positions):
            break
    return best
