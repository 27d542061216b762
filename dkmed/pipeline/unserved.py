"""Find the rows that a search left unserved because its coreset did not hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkmed import batches
from dkmed.algorithms.groups import Groups
from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.coreset import Coreset
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, join, union
from dkmed.pipeline.stage import Fit
from dkmed.runtime.passes import Block

_MOST_READS = 6  # each brings in more rows, and a few seldom leave any
_SHARE = 4  # a read adds a row for so many that are searched


class Unserved(NamedTuple):
    """Those that some site could serve, or evenly spaced ones with the weight of the rest."""

    medoids: Points
    sites: Points
    most: int
    choices: Groups | None = None  # of the medoids; a row counts if any of them fails it

    def on_block(self, block: Block) -> Coreset:
        (points, weights), limit = block.rows(), block.metric.tariff.ordinary
        left = np.flatnonzero((self._worst(block, points) > limit) & (weights > 0))
        if self.sites.size:
            left = left[
                two_nearest(block.metric.between(points, self.sites), rows=left).first <= limit
            ]
        return self._thinned(Coreset.whole(points.take(left), weights[left]))

    def combine(self, left: Coreset, right: Coreset, node: Node, metric: Metric) -> Coreset:
        return self._thinned(batches.join([left, right]))

    def _worst(self, block: Block, points: Points) -> np.ndarray:
        if self.choices is None:
            return block.nearest(self.medoids).first
        space, worst = block.metric.between(points, self.medoids), np.zeros(points.size)
        for choice in self.choices.split():
            np.maximum(worst, two_nearest(space, choice).first, out=worst)
        return worst

    def _thinned(self, rows: Coreset) -> Coreset:
        if rows.points.size <= self.most:
            return rows
        starts = batches.evenly(self.most, rows.points.size)
        runs = np.searchsorted(starts, np.arange(rows.points.size), side="right") - 1
        return Coreset.whole(rows.points.take(starts), np.bincount(runs, rows.weights))


def as_choices(answers: list[Points]) -> tuple[Points, Groups]:
    """The medoids of all answers, and the places of each answer's among them."""
    points = union(*answers)
    members = np.searchsorted(points.positions, np.concatenate([a.positions for a in answers]))
    return points, Groups(np.cumsum([0, *(answer.size for answer in answers)]), members)


def _may_have_missed(fit: Fit) -> bool:
    metric = fit.runner.metric
    if not metric.tariff.has_ceiling or fit.plan.root.size <= fit.plan.efforts[-1].coreset_rows:
        return False
    return metric.has_unreachable(fit.dearest() if fit.dearest else fit.coreset().points)


def _look(fit: Fit, medoids: Points, most: int, choices: Groups | None = None) -> Coreset:
    pool = fit.root.pool
    sites = pool.take(slice(0)) if fit.plan.sites is None else pool  # a row can serve itself
    return fit.runner.run("Looking for unserved rows", Unserved(medoids, sites, most, choices))


def _with_new(rows: Coreset, left: Coreset) -> Coreset | None:
    new = np.flatnonzero(~np.isin(left.points.positions, rows.points.positions))
    if not len(new):
        return None
    weights = np.concatenate([rows.weights, left.weights[new]])
    return Coreset.whole(join(rows.points, left.points.take(new)), weights)


def with_unserved(
    fit: Fit, rows: Coreset, medoids: Points, search: Callable[[Coreset, Points], Points]
) -> Points:
    """Search again with them, for as long as there are any. Gives the medoids that serve most."""
    if not _may_have_missed(fit):
        return medoids
    best, least, most = medoids, np.inf, -(-rows.points.size // _SHARE)
    for reads in range(1, _MOST_READS + 1):
        left = _look(fit, medoids, most)
        if (weight := total(left.weights)) < least:
            best, least = medoids, weight
        if reads == _MOST_READS or (more := _with_new(rows, left)) is None:
            break
        rows = more
        before, medoids = medoids, search(rows, medoids)
        if np.array_equal(before.positions, medoids.positions):
            break
    return best


def each_with_unserved(
    fit: Fit, rows: Coreset, answers: list[Points],
    search: Callable[[Coreset, list[int]], list[Points]],
) -> list[Points]:  # fmt: skip
    """The same for a sweep's answers, which share the reads.

    One that fails a row of its own search is left alone, since its cost stays infinite.
    """
    if not _may_have_missed(fit):
        return answers
    metric, most = fit.runner.metric, -(-rows.points.size // _SHARE)
    by_k = {answer.size: answer for answer in answers}

    def serves_all(k: int) -> bool:
        costs = two_nearest(metric.between(rows.points, by_k[k])).first
        return not (costs[rows.weights > 0] > metric.tariff.ordinary).any()

    ks = list(by_k)
    for _ in range(_MOST_READS):
        if not (ks := list(filter(serves_all, ks))):
            break
        medoids, choices = as_choices([by_k[k] for k in ks])
        if (more := _with_new(rows, _look(fit, medoids, most, choices))) is None:
            break
        rows = more
        failed = [k for k in ks if not serves_all(k)]
        by_k.update(zip(failed, search(rows, failed), strict=True))
    return list(by_k.values())
