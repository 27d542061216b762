"""Indices sorted into groups, such as the rows of each cluster."""

from typing import NamedTuple

import numpy as np

from dkmed.simd.jit import kernel


class Groups(NamedTuple):
    """Group g is members[starts[g]:starts[g + 1]]."""

    starts: np.ndarray
    members: np.ndarray

    def split(self) -> list[np.ndarray]:
        return np.split(self.members, self.starts[1:-1])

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
