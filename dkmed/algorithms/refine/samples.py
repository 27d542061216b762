"""Rows of each cluster, on which the sites that might serve it are scored."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups
from dkmed.algorithms.sending import is_worth_sending, send, shares
from dkmed.algorithms.sharing import note_work, pieces, spread
from dkmed.algorithms.sums import capped_sums
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space
from dkmed.simd.jit import kernel


class Samples(NamedTuple):
    """A sample for each cluster. Both arrays follow `groups.members`."""

    groups: Groups
    weights: np.ndarray
    prices: np.ndarray

    @classmethod
    def whole(
        cls, groups: Groups, weights: np.ndarray, prices: np.ndarray | None = None
    ) -> "Samples":
        """Every row of each group."""
        members = groups.members
        return cls(
            groups, weights[members], np.zeros(len(members)) if prices is None else prices[members]
        )

    def thinned(self, size: int) -> "Samples":
        """About `size` rows of each, at even steps of its weight and price, to stand for it."""
        starts, members = np.zeros_like(self.groups.starts), np.empty_like(self.groups.members)
        out = Samples(Groups(starts, members), np.empty(len(members)), np.empty(len(members)))
        _draw(self, size, out)
        end = starts[-1]
        return Samples(Groups(starts, members[:end]), out.weights[:end], out.prices[:end])


@kernel
def _draw(samples: Samples, size: int, out: Samples) -> None:
    starts, end = samples.groups.starts, 0
    for g in range(len(starts) - 1):
        weight = price = reached = 0.0
        for at in range(starts[g], starts[g + 1]):
            weight, price = weight + samples.weights[at], price + samples.prices[at]
        for at in range(starts[g], starts[g + 1]):
            if not samples.weights[at] > 0:
                continue
            share = samples.weights[at] / weight
            if price > 0:
                share = (share + samples.prices[at] / price) / 2
            chance = min(size * share, 1.0) if starts[g + 1] - starts[g] > size else 1.0
            before, reached = reached, reached + chance
            if chance == 1 or int(reached + 0.5) > int(before + 0.5):
                out.groups.members[end] = samples.groups.members[at]
                out.weights[end] = samples.weights[at] / chance
                out.prices[end] = samples.prices[at] / chance
                end += 1
        out.groups.starts[g + 1] = end


@kernel
def _score(
    space: Space, samples: Samples, sites: Groups, lo: int, hi: int, ones: np.ndarray, cap: float,
    out: np.ndarray,
) -> None:  # fmt: skip
    for g in range(lo, hi):
        mine = slice(samples.groups.starts[g], samples.groups.starts[g + 1])
        theirs = slice(sites.starts[g], sites.starts[g + 1])
        capped_sums(
            space, samples.groups.members[mine], samples.weights[mine], samples.prices[mine],
            sites.members[theirs], ones, cap, out[theirs],
        )  # fmt: skip


def score(space: Space, samples: Samples, sites: Groups, cap: float = np.inf) -> np.ndarray:
    """Each site's capped sum over its own group's sample, in the order of `sites.members`.

    With no prices and no cap, that is the cost of serving the sample from it.
    """
    out = np.empty(len(sites.members))
    ones, n_groups = np.ones(len(out)), len(sites.starts) - 1
    distances = int(np.diff(samples.groups.starts) @ np.diff(sites.starts))
    if is_worth_sending(space, distances):
        note_work(space, distances)
        cuts = [_cut(samples, sites, run) for run in shares(space, n_groups, distances, 1)]
        return np.concatenate(send(_scores_of, space, cuts, cap))
    spread(
        lambda piece: _score(space, samples, sites, *piece, ones, cap, out),
        pieces(n_groups, space, distances),
    )
    return out


def _cut(samples: Samples, sites: Groups, run: slice) -> tuple[Any, ...]:
    """Some of the groups, with each of their rows once."""
    mine, theirs = (g.starts[run.start : run.stop + 1] for g in (samples.groups, sites))
    own = slice(mine[0], mine[-1])
    rows, members = np.unique(samples.groups.members[own], return_inverse=True)
    few = Samples(Groups(mine - mine[0], members), samples.weights[own], samples.prices[own])
    return rows, sites.members[theirs[0] : theirs[-1]], few, theirs - theirs[0]


def _scores_of(
    metric: Distance, rows: Points, sites: Points, cap: float, samples: Samples, starts: np.ndarray
) -> np.ndarray:
    if not (rows.size and sites.size):
        return np.zeros(sites.size)
    return score(metric.between(rows, sites), samples, Groups(starts, np.arange(sites.size)), cap)
