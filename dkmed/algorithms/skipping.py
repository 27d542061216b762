"""Skip the pairs that the triangle inequality rules out. No result depends on which those are.

Rows are split into groups, each around a *pivot* row. A site that is far from the pivot is far from
the whole group. Only costs from rows to sites are needed: a row joins the pivot whose nearest site
is nearest to it, and reaches the pivot through that site.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups, group_by
from dkmed.algorithms.ranking import DEPTH, Ranking, rank
from dkmed.algorithms.sending import is_worth_sending, shares
from dkmed.algorithms.sharing import note_work, pieces, spread
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES, lane_bits, load, splat, widen

_MOST_GROUPS = 64  # in a split, so that a site's groups are the bits of a word
_LEAST_ROWS = 512  # the trial on LANES pivots then adds 3% where skipping does not pay
_LEAST_SITES, _SPLIT_COLUMNS = 64, 6000  # the sites must outweigh a split's own work for a row
_SPLITS = 1.5  # that a row usually goes through
_GROUP_RADIUS = 1.25  # times the way to the pivot's fourth site: about the least that it can be
_GATES_PER_PIVOT = 64
_HOPELESS = 0.4  # the share of the pairs that groups of that radius would still measure
_NO_GAIN = 0.75  # the share at which small groups lose to one large one
_LEAST_SENT_ROWS = 2048  # in a task that skips: fewer would form too few groups
_NO_REACH = np.empty(0)


class Cover(NamedTuple):
    """Group g of the rows needs site sites[j] if bit g of needs[j] is set.

    Rows and sites count through the lists that were given to `covered`, and sites ascend.
    """

    groups: Groups
    sites: np.ndarray
    needs: np.ndarray

    @classmethod
    def whole(cls, rows: np.ndarray, sites: np.ndarray) -> "Cover":
        return cls(Groups(np.array([0, len(rows)]), rows), sites, np.ones(len(sites), np.int64))

    def part(self, lo: int, hi: int) -> "Cover":
        return Cover(
            self.groups._replace(starts=self.groups.starts[lo : hi + 1]),
            self.sites,
            self.needs >> lo,
        )

    def group(self, g: int) -> tuple[np.ndarray, np.ndarray]:
        """Its rows and its sites."""
        starts, members = self.groups
        return members[starts[g] : starts[g + 1]], self.sites[(self.needs >> g & 1).astype(bool)]

    @property
    def n_groups(self) -> int:
        return len(self.groups.starts) - 1

    @property
    def n_pairs(self) -> int:
        return _count_pairs(self)


@kernel
def _count_pairs(cover: Cover) -> int:
    starts, count = cover.groups.starts, 0
    for g in range(len(starts) - 1):
        for j in range(len(cover.needs)):
            count += (cover.needs[j] >> g & 1) * (starts[g + 1] - starts[g])
    return count


@inline
def list_needed(cover: Cover, g: int, out: np.ndarray) -> int:
    """Write group g's sites, and return how many they are."""
    count = np.uint64(0)
    for j in range(len(cover.sites)):
        out[count] = cover.sites[j]
        count += np.uint64(cover.needs[j] >> g & 1)
    return np.int64(count)  # type: ignore[return-value]


@inline
def pick(ids: np.ndarray, which: np.ndarray, out: np.ndarray) -> int:
    """Write ids[which], and return how many they are."""
    for at in range(len(which)):
        out[at] = ids[np.uint64(which[at])]
    return len(which)


def may_skip(space: Space, n_rows: int, n_sites: int) -> bool:
    least_sites = _LEAST_SITES + _SPLIT_COLUMNS // (space.expense + 8)
    return space.power > 0 and n_rows >= _LEAST_ROWS and n_sites >= least_sites


def roots(space: Space, costs: np.ndarray) -> np.ndarray:
    """The true metric's distances."""
    for _ in range(space.power // 2):  # the power is 1, 2 or 4
        costs = np.sqrt(costs)
    return costs


def _distances(space: Space, costs: np.ndarray) -> np.ndarray:
    """No less than the true ones."""
    return roots(space, costs) * (1 + space.slack[0]) + space.slack[1]


@helper
def _rank_in_order(space: Space, rows: np.ndarray, sites: np.ndarray, out: Ranking) -> None:
    counting = np.empty(max(len(rows), len(sites)), np.int64)
    for i in range(len(counting)):
        counting[i] = i
    rank(space, rows, counting, sites, counting, out)


@kernel
def _form_groups(
    space: Space, rows: np.ndarray, sites: np.ndarray, pivots: np.ndarray, around: Ranking,
    joined: Ranking, radii: np.ndarray,
) -> None:  # fmt: skip
    _rank_in_order(space, pivots, sites, around)
    gates = np.empty(len(pivots), np.int64)
    for g in range(len(pivots)):
        gates[g] = sites[around.labels[g]]
    _rank_in_order(space, rows, gates, joined)
    for i in range(len(rows)):
        radii[joined.labels[i]] = max(radii[joined.labels[i]], joined.costs[i])


@kernel
def _mark(
    space: Space, sites: np.ndarray, pivots: np.ndarray, radii: np.ndarray, reach: np.ndarray,
    needs: np.ndarray,
) -> None:  # fmt: skip
    """A group needs a site that is within its radius and the site's reach of the pivot."""
    tile = new_tile(space, len(sites))
    for start in range(0, len(pivots), LANES):
        lanes = (1 << fill(space, pivots, start, sites, tile)) - 1
        for j in range(len(sites)):
            most = load(radii, start) + splat(reach[j] if len(reach) else 0.0)
            for _ in range(space.power // 2):
                most = most * most
            needs[j] |= (~lane_bits(most < widen(load(tile, j * LANES))) & lanes) << start


class _Question(NamedTuple):
    space: Space
    rows: np.ndarray
    sites: np.ndarray
    depth: int
    reach: np.ndarray
    group_rows: int

    @classmethod
    def of(
        cls, space: Space, rows: np.ndarray, sites: np.ndarray, depth: int,
        limits: np.ndarray | None, group_rows: int = 0,
    ) -> "_Question":  # fmt: skip
        reach = _NO_REACH
        if limits is not None and may_skip(space, len(rows), len(sites)):
            reach = _distances(space, np.minimum(limits, space.charge.reach)) * (1 + space.slack[0])
        # Groups much smaller than a site's share of the rows would need no fewer sites.
        group_rows = max(group_rows, len(rows) // (2 * len(sites) + 1))
        return cls(space.plain, rows, sites, depth, reach, group_rows)

    def split(self, rows: np.ndarray, sites: np.ndarray, count: int, trial: bool = False) -> Cover:
        """In a trial each pivot stands alone, for the smallest group that could form around it."""
        space, ids = self.space, self.sites[sites]
        pivots = self.rows[rows[(2 * np.arange(count) + 1) * len(rows) // (2 * count)]]
        members = pivots[:0] if trial else self.rows[rows]
        around, joined = Ranking.by_place(count, DEPTH), Ranking.by_place(len(members), 2)
        radii = np.zeros(count)
        # With no places to keep, any site near the pivot will do as its gate.
        step = 1 if self.depth else max(1, len(ids) // (_GATES_PER_PIVOT * count))
        _form_groups(space, members, ids[::step].copy(), pivots, around, joined, radii)
        near = _distances(space, around.costs).reshape(DEPTH, count)
        radii = _GROUP_RADIUS * near[-1] if trial else _distances(space, radii) + near[0]
        if self.depth:  # a row's last place is no farther than the pivot's, by way of the pivot
            radii = 2 * radii + near[self.depth - 1]
        radii = np.concatenate([radii * (1 + space.slack[0]) + space.slack[1], np.zeros(LANES)])
        needs = np.zeros(len(sites), np.int64)
        _mark(space, ids, pivots, radii, self.reach[sites] if len(self.reach) else _NO_REACH, needs)
        groups = group_by(np.arange(count) if trial else joined.labels[: len(rows)], count)
        return Cover(groups._replace(members=rows[groups.members]), sites, needs)

    def share_left(self) -> float:
        """Of the pairs, by a trial: about what the best groups would measure. 1 if it won't pay."""
        n_rows, n_sites = len(self.rows), len(self.sites)
        spare = n_sites - _SPLITS * _SPLIT_COLUMNS / (self.space.expense + 8)
        if not (may_skip(self.space, n_rows, n_sites) and spare > 0):
            return 1
        with np.errstate(over="ignore"):
            left = self.split(np.arange(n_rows), np.arange(n_sites), LANES, trial=True).n_pairs
        return left / (LANES * n_sites) if left < _HOPELESS * LANES * spare else 1

    def step(self, rows: np.ndarray, sites: np.ndarray) -> tuple[Cover, bool]:
        """A cover, and whether its groups are to be split again."""
        count = len(rows) // self.group_rows
        if count < 2 or len(sites) < _LEAST_SITES:
            return Cover.whole(rows, sites), False
        if count > 2 * _MOST_GROUPS:
            cover = self.split(rows, sites, min(max(count // _MOST_GROUPS, 8), _MOST_GROUPS))
            # Duplicates may all join one pivot, again and again.
            return cover, 8 * np.diff(cover.groups.starts).max() < 7 * len(rows)
        cover = self.split(rows, sites, min(count, _MOST_GROUPS))
        gains = cover.n_pairs < _NO_GAIN * len(rows) * len(sites)
        return cover if gains else Cover.whole(rows, sites), False

    def descend(self, work: Callable[[Cover], Any], cover: Cover, deeper: bool) -> list[Any]:
        if not deeper:
            return [work(cover)]
        steps = (self.step(*cover.group(g)) for g in range(cover.n_groups))
        return [done for step in steps for done in self.descend(work, *step)]


def covered(
    work: Callable[[Cover], Any], space: Space, rows: np.ndarray, sites: np.ndarray,
    depth: int = 0, limits: np.ndarray | None = None, group_rows: int = 32,
) -> list[Any]:  # fmt: skip
    """Call `work` on covers that between them have each row once, in any order, on any thread.

    A row's group needs at least its `depth` nearest sites, with all that tie with them, or else
    every site j that costs it up to limits[j].
    """
    everyone, all_sites = np.arange(len(rows)), np.arange(len(sites))
    question = _Question.of(space, rows, sites, depth, limits, group_rows)
    cover, deeper = Cover.whole(everyone, all_sites), False
    if question.share_left() < 1:
        with np.errstate(over="ignore"):
            cover, deeper = question.step(everyone, all_sites)
    n_pairs = len(rows) * len(sites)
    if cover.n_groups == 1:
        ranges = pieces(len(rows), space, n_pairs, LANES)
        parts = [Cover.whole(everyone[lo:hi], all_sites) for lo, hi in ranges]
    else:
        parts = [cover.part(*piece) for piece in pieces(cover.n_groups, space, n_pairs)]
    found = spread(lambda part: question.descend(work, part, deeper), parts)
    return [done for some in found for done in some]


def share_left(
    space: Space, rows: np.ndarray, sites: np.ndarray, depth: int = 0,
    limits: np.ndarray | None = None,
) -> float:  # fmt: skip
    """Of the pairs: about what the same call of `covered` would measure. 1 if it skips none."""
    return _Question.of(space, rows, sites, depth, limits).share_left()


def rows_to_send(
    space: Space, rows: np.ndarray, sites: np.ndarray, depth: int = 0,
    limits: np.ndarray | None = None,
) -> list[slice]:  # fmt: skip
    """Runs of the rows for tasks, if the same call of `covered` would leave that much to measure.

    The work is then counted as that call counts it.
    """
    n_pairs = len(rows) * len(sites)
    if not is_worth_sending(space, n_pairs):
        return []
    left = share_left(space, rows, sites, depth, limits)
    if not is_worth_sending(space, left * n_pairs):
        return []
    note_work(space, n_pairs)
    return shares(space, len(rows), left * n_pairs, _LEAST_SENT_ROWS if left < 1 else LANES)
