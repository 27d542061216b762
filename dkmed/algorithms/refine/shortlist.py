"""Find rows that might serve their cluster better than its medoid does."""

import numpy as np

from dkmed.algorithms.nearest import Nearest
from dkmed.algorithms.sums import Groups, Jury, group_by, judge
from dkmed.metrics.space import Space
from dkmed.simd.jit import kernel


def full_jury(groups: Groups, weights: np.ndarray, prices: np.ndarray | None = None) -> Jury:
    """Every row of each group."""
    members = groups.members
    return Jury(
        groups, weights[members], np.zeros(len(members)) if prices is None else prices[members]
    )


@kernel
def _draw(jury: Jury, size: int, out: Jury) -> None:
    starts, end = jury.groups.starts, 0
    for g in range(len(starts) - 1):
        whole, reached, drawn = 0.0, 0.0, 0
        for at in range(starts[g], starts[g + 1]):
            whole += jury.weights[at]
        for at in range(starts[g], starts[g + 1]):
            weight, factor = jury.weights[at], 1.0
            if weight > 0 and starts[g + 1] - starts[g] > size:
                reached += weight
                times = int(reached / whole * size + 0.5) - drawn
                drawn, factor = drawn + times, times * whole / size / weight
            if weight * factor > 0:
                out.groups.members[end] = jury.groups.members[at]
                out.weights[end], out.prices[end] = weight * factor, jury.prices[at] * factor
                end += 1
        out.groups.starts[g + 1] = end


def thin_jury(jury: Jury, size: int) -> Jury:
    """Up to `size` rows of each group, at even steps of its weight, which they then stand for."""
    starts, members = np.zeros_like(jury.groups.starts), np.empty_like(jury.groups.members)
    out = Jury(Groups(starts, members), np.empty(len(members)), np.empty(len(members)))
    _draw(jury, size, out)
    end = starts[-1]
    return Jury(Groups(starts, members[:end]), out.weights[:end], out.prices[:end])


@kernel
def _keep_best(
    groups: Groups, scores: np.ndarray, count: int, out: Groups, kept: np.ndarray
) -> None:
    for g in range(len(groups.starts) - 1):
        start = end = out.starts[g]
        for at in range(groups.starts[g], groups.starts[g + 1]):
            score = scores[at]
            if end - start == count and score >= kept[end - 1]:
                continue
            place = start
            while place < end and kept[place] < score:
                place += 1
            if place < end and kept[place] == score:
                continue  # almost surely a duplicate row, which would waste a place
            end = min(end + 1, start + count)
            for later in range(end - 1, place, -1):
                out.members[later], kept[later] = out.members[later - 1], kept[later - 1]
            out.members[place], kept[place] = groups.members[at], score
        out.starts[g + 1] = end


def best_of(groups: Groups, scores: np.ndarray, count: int) -> tuple[Groups, np.ndarray]:
    """The members with the `count` least distinct scores of each group, and those scores."""
    out = Groups(np.zeros_like(groups.starts), np.empty(len(scores), np.int64))
    kept = np.empty(len(scores))
    _keep_best(groups, scores, count, out, kept)
    return out._replace(members=out.members[: out.starts[-1]]), kept[: out.starts[-1]]


def central_reach(near: Nearest, k: int) -> np.ndarray:
    """For each cluster, a distance from its medoid that takes in about a quarter of its rows.

    A better medoid is seldom farther out. Small clusters are taken whole.
    """
    reach = np.full(k, np.inf)
    for _ in range(2):  # the mean of the rows within the mean
        inside = near.first <= reach[near.label]
        counts = np.bincount(near.label, inside, k)
        sums = np.bincount(near.label, near.first * inside, k)
        np.divide(sums, counts, out=reach, where=counts > 16)
    return reach


def nominate(
    space: Space, jury: Jury, hopefuls: Groups, count: int, jurors: int, cap: float = np.inf
) -> Groups:
    """The best `count` hopefuls of each cluster: a few jurors make a shortlist, and all decide."""
    if len(jury.weights) > 2 * jurors * (len(hopefuls.starts) - 1):
        scores = judge(space, thin_jury(jury, jurors), hopefuls, cap)
        hopefuls = best_of(hopefuls, scores, max(2 * count, jurors // 4, 16))[0]
    return best_of(hopefuls, judge(space, jury, hopefuls, cap), count)[0]


def better_centres(
    space: Space, weights: np.ndarray, near: Nearest, k: int, count: int, jurors: int
) -> Groups:
    """The rows that serve each cluster best. The centres of the space must start with its rows."""
    central = np.flatnonzero(near.first <= central_reach(near, k)[near.label])
    jury = full_jury(group_by(near.label, k), weights)
    return nominate(space, jury, group_by(near.label, k, central), count, jurors)
