"""Find rows that might serve their cluster better than its medoid does."""

import numpy as np

from dkmed.algorithms.sums import Groups, Jury, judge
from dkmed.metrics.jit import kernel
from dkmed.metrics.space import Space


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
    """The members with the `count` least distinct scores in each group, best first, and the scores."""
    out = Groups(np.zeros_like(groups.starts), np.empty(len(scores), np.int64))
    kept = np.empty(len(scores))
    _keep_best(groups, scores, count, out, kept)
    return out._replace(members=out.members[: out.starts[-1]]), kept[: out.starts[-1]]


def nominate(
    space: Space, jury: Jury, hopefuls: Groups, count: int, jurors: int, cap: float = np.inf
) -> Groups:
    """The best `count` hopefuls of each cluster: a few jurors make a shortlist, and all decide."""
    if len(jury.weights) > 2 * jurors * (len(hopefuls.starts) - 1):
        scores = judge(space, thin_jury(jury, jurors), hopefuls, cap)
        hopefuls = best_of(hopefuls, scores, max(2 * count, jurors // 4))[0]
    return best_of(hopefuls, judge(space, jury, hopefuls, cap), count)[0]
