"""Each row's nearest centres. A row equally near two centres takes the earlier one."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.ranking import Ranking, rank
from dkmed.algorithms.sending import send
from dkmed.algorithms.skipping import Cover, covered, list_needed, pick, rows_to_send
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.simd.jit import kernel

NONE_FIXED = np.arange(0)  # the usual list of sites that must stay medoids


class Nearest(NamedTuple):
    """Labels count through the list of centres. With one centre, `second` is infinite."""

    label: np.ndarray  # int32
    first: np.ndarray  # float64
    second_label: np.ndarray
    second: np.ndarray


@kernel
def _rank_cover(
    space: Space, rows: np.ndarray, centres: np.ndarray, cover: Cover, out: Ranking
) -> None:
    starts, members = cover.groups
    row_ids = np.empty(starts[-1] - starts[0], np.int64)
    labels, site_ids = np.empty(len(cover.sites), np.int64), np.empty(len(cover.sites), np.int64)
    for g in range(len(starts) - 1):
        places, own = members[starts[g] : starts[g + 1]], labels[: list_needed(cover, g, labels)]
        n_rows, n_sites = pick(rows, places, row_ids), pick(centres, own, site_ids)
        rank(space, row_ids[:n_rows], places, site_ids[:n_sites], own, out)


def rank_centres(space: Space, rows: np.ndarray, centres: np.ndarray, out: Ranking) -> None:
    """Row i of the ranking is rows[i]."""
    if not (runs := rows_to_send(space, rows, centres, out.depth)):
        covered(
            lambda cover: _rank_cover(space, rows, centres, cover, out),
            space,
            rows,
            centres,
            out.depth,
        )
        return
    found = send(_ranked, space, [(rows[run], centres) for run in runs], out.depth)
    for run, own in zip(runs, found, strict=True):
        places = np.arange(run.start, run.stop) * out.row_step
        places = (places + np.arange(out.depth)[:, None] * out.place_step).ravel()
        out.labels[places], out.costs[places] = own.labels, own.costs


def _ranked(metric: Distance, rows: Points, centres: Points, depth: int) -> Ranking:
    out = Ranking.by_place(rows.size, depth)
    rank_centres(metric.between(rows, centres), np.arange(rows.size), np.arange(centres.size), out)
    return out


def two_nearest(
    space: Space, centres: np.ndarray | None = None, rows: np.ndarray | None = None
) -> Nearest:
    """For the given rows of the space, among the given sites of it; by default all."""
    centres = np.arange(space.n_sites) if centres is None else centres
    rows = np.arange(space.n_rows) if rows is None else rows
    n = len(rows)
    out = Ranking.by_place(n, 2)
    rank_centres(space, rows, centres, out)
    return Nearest(out.labels[:n], out.costs[:n], out.labels[n:], out.costs[n:])


class Tally(NamedTuple):
    """Sums over each centre's rows."""

    weights: np.ndarray
    costs: np.ndarray
    removal_costs: np.ndarray  # what its loss would add to the cost

    @property
    def cost(self) -> float:
        return total(self.costs)

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


@kernel
def _tally(near: Nearest, weights: np.ndarray, out: Tally) -> None:
    for i in range(len(weights)):
        label, weight = near.label[i], weights[i]
        if weight > 0:
            out.weights[label] += weight
            out.costs[label] += weight * near.first[i]
            out.removal_costs[label] += weight * (near.second[i] - near.first[i])


def tally(near: Nearest, weights: np.ndarray, n_centres: int) -> Tally:
    out = Tally(*np.zeros((3, n_centres)))
    _tally(near, weights, out)
    return out


def silhouettes(near: Nearest, n_centres: int, squared: bool) -> np.ndarray:
    """Each row's medoid silhouette, 1 − nearest / second; 0 where that has no meaning."""
    has_meaning = (near.first < np.inf) & (near.second > 0) & (n_centres > 1)
    ratios = np.divide(near.first, near.second, out=np.ones(len(near.first)), where=has_meaning)
    return 1 - (np.sqrt(ratios) if squared else ratios)


def total(values: np.ndarray) -> float:
    """A sum in index order, which no vector width can change."""
    return float(np.cumsum(values)[-1]) if len(values) else 0.0
