"""Weighted sums of distances to each of many centres, without holding a matrix."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sharing import pieces, spread
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, load, minimum, splat, store, widen

_BATCH = 256  # centres at a time, so that their tile and their sums stay in the cache


@kernel
def capped_sums(
    space: Space, rows: np.ndarray, weights: np.ndarray, prices: np.ndarray,
    centres: np.ndarray, scales: np.ndarray, cap: float, out: np.ndarray,
) -> None:  # fmt: skip
    """out[j] = Σᵢ min(weights[i]·d(rows[i], centres[j]) − prices[i]·scales[j], cap); cap ≥ 0."""
    tile = new_tile(space, min(_BATCH, len(centres)))
    sums = np.empty(min(_BATCH, len(centres)) * LANES, np.float64)
    lanes = np.empty(2 * LANES, np.float64)
    for lo in range(0, len(centres), _BATCH):
        batch = centres[lo : lo + _BATCH]
        for j in range(len(batch)):
            store(sums, j * LANES, splat(0.0))
        for start in range(0, len(rows), LANES):
            count = fill(space, rows, start, batch, tile)
            for lane in range(LANES):
                lanes[lane] = weights[start + lane] if lane < count else 0.0
                lanes[LANES + lane] = prices[start + lane] if lane < count else 0.0
            weight, price = load(lanes, 0), load(lanes, LANES)
            for j in range(len(batch)):
                term = weight * widen(load(tile, j * LANES)) - price * splat(scales[lo + j])
                store(sums, j * LANES, load(sums, j * LANES) + minimum(term, splat(cap)))
        for j in range(len(batch)):
            result = 0.0
            for lane in range(LANES):
                result += sums[j * LANES + lane]
            out[lo + j] = result


class Groups(NamedTuple):
    """Group g is members[starts[g]:starts[g + 1]]."""

    starts: np.ndarray
    members: np.ndarray

    def labels(self) -> np.ndarray:
        """The group of each entry of `members`."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


@kernel
def _counting_sort(labels: np.ndarray, out: Groups) -> None:
    ends, place = out.starts[1:], 0
    for label in labels:
        ends[label] += 1
    for g in range(len(ends)):
        ends[g], place = place, place + ends[g]
    for i in range(len(labels)):
        out.members[ends[labels[i]]] = i
        ends[labels[i]] += 1


def group_by(labels: np.ndarray, n_groups: int, which: np.ndarray | None = None) -> Groups:
    """The indices of the labels (all, or just `which`), by label and then in their order."""
    labels = labels if which is None else labels[which]
    out = Groups(np.zeros(n_groups + 1, np.int64), np.empty(len(labels), np.int64))
    _counting_sort(labels.astype(np.int32, copy=False), out)
    return out if which is None else out._replace(members=which[out.members])


class Jury(NamedTuple):
    """The rows that judge each cluster's centres. Both arrays follow `groups.members`."""

    groups: Groups
    weights: np.ndarray
    prices: np.ndarray


@kernel
def _judge(
    space: Space, jury: Jury, centres: Groups, lo: int, hi: int, ones: np.ndarray, cap: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    for g in range(lo, hi):
        mine = slice(jury.groups.starts[g], jury.groups.starts[g + 1])
        theirs = slice(centres.starts[g], centres.starts[g + 1])
        capped_sums(
            space, jury.groups.members[mine], jury.weights[mine], jury.prices[mine],
            centres.members[theirs], ones, cap, out[theirs],
        )  # fmt: skip


def judge(space: Space, jury: Jury, centres: Groups, cap: float = np.inf) -> np.ndarray:
    """Each centre's capped sum over its own group's jury, in the order of `centres.members`.

    With no prices and no cap, that is the cost of serving the jury from it.
    """
    out = np.empty(len(centres.members))
    ones, n_groups = np.ones(len(out)), len(centres.starts) - 1
    distances = int(np.diff(jury.groups.starts) @ np.diff(centres.starts))
    spread(
        lambda piece: _judge(space, jury, centres, *piece, ones, cap, out),
        pieces(n_groups, space, distances),
    )
    return out
