"""Kick a patch and settle it, again and again, keeping what is better or not much worse.

A kick opens and closes a medoid or two, or only shakes the rows. A fixed sequence of numbers stands
in for chance. Patches that pass a bound are mended before all else.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sizes.layout import (
    WIDEST,
    Books,
    Layout,
    Standing,
    copy,
    cut_out,
    include,
    include_around,
    open_books,
    put_aside,
    put_back,
)
from dkmed.algorithms.sizes.patches import BARRED, Ground, Patch, measure, place, settle
from dkmed.metrics.space import Space
from dkmed.simd.jit import helper, inline, kernel

_NEAR = 8  # clusters around a kick
_FAR_SHARE, _SHAKE_SHARE, _WIDE_SHARE = 0.25, 0.1, 0.5  # of the kicks; the last if k may change
_CONTEST = 6  # of so many rows the dearest gets a far medoid, and so the idlest medoid goes
_HOPE = 3  # times a cluster's cost: no newcomer saves more
# The penalty starts at one to eight times this share of the patch's cost for a unit of demand.
# Opening costs count so many times in that: without, problems with dear sites end 2% dearer.
_FIRST_PENALTY, _RENT = 0.4, 3
_FIRST_MENDING = 64  # times that penalty: at a low one the rows would all run to their nearest
_WIDENING, _MOST_FAILURES = 6, 100  # in mending: before a wider patch, and before any cost will do
_IMPATIENCE = 1.5  # times as much may be paid to mend a patch, after each failure


class Run(NamedTuple):
    state: np.ndarray  # uint64: of the sequence
    work: int
    mendings: int  # kicks beyond that, while a bound is passed
    heats: tuple[float, float]  # at the start and at the end
    fewest: int
    most: int  # medoids
    usual_penalty: float


@inline
def _chance(run: Run) -> float:
    run.state[0] = run.state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (np.float64(run.state[0] >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[no-any-return]


@helper
def _one_of(run: Run, count: int) -> int:
    return int(_chance(run) * count)


@helper
def _aim(
    site_space: Space, ground: Ground, now: Layout, books: Books, patch: Patch, run: Run,
    focus: int, near: int, moves: np.ndarray,
) -> tuple[int, int]:  # fmt: skip
    """Choose a patch. `moves` gets up to two clusters to close, and two sites to open; how many."""
    k, n, n_gone, n_new, kind = now.k[0], len(now.homes), 1, 1, _chance(run)
    if kind < _SHAKE_SHARE or near == 0:
        n_gone = n_new = 0
    elif run.fewest < run.most and kind > 0.5:
        n_gone, n_new = _one_of(run, 3), _one_of(run, 3)
    is_far = n_gone + n_new > 0 and k > near and _chance(run) < _FAR_SHARE
    row, idle, books.slots[0] = _one_of(run, n), _one_of(run, k), 0
    for _ in range(_CONTEST * is_far):
        other, slot = _one_of(run, n), _one_of(run, k)
        need = now.paid[other] * books.costs[now.homes[other]]
        row = other if need > now.paid[row] * books.costs[now.homes[row]] else row
        idle = slot if books.margins[slot] < books.margins[idle] else idle
    if focus >= 0 and books.firsts[focus] >= 0:
        row = books.firsts[focus]
        while books.following[row] >= 0 and _chance(run) < 0.9:
            row = books.following[row]
    centre = now.medoids[now.homes[row] if focus < 0 else focus]
    for at in range(n_new):
        site = ground.near_sites[row, _one_of(run, ground.near_sites.shape[1])]
        if at or (ground.own_rows[site] != row and _chance(run) < 0.5):
            site = _one_of(run, len(ground.least))
        if patch.is_open[site] or (at and site == moves[2]):
            return -1, -1
        centre, moves[2 + at] = centre if at else site, site
    include_around(site_space, now, books, centre, near or _NEAR)
    for at in range(n_gone):
        chance = _chance(run)
        nearby = books.slots[1 + int(chance * chance * books.slots[0])]
        moves[at] = idle if is_far and not at else nearby
        if ground.is_fixed[now.medoids[moves[at]]] or (at and moves[0] == moves[1]):
            return -1, -1
    if is_far:
        include(books, idle)
        include_around(site_space, now, books, now.medoids[idle], near)
    include(books, now.homes[row] if focus < 0 else focus)
    for site in moves[2 : 2 + n_new]:
        if ground.own_rows[site] >= 0:
            include(books, now.homes[ground.own_rows[site]])
    is_allowed = run.fewest <= k + n_new - n_gone <= run.most and books.slots[0] + n_new > n_gone
    return (n_gone, n_new) if is_allowed else (-1, -1)


@helper
def _shake(patch: Patch, run: Run, n_new: int, is_mending: bool) -> None:
    """Rows leave their clusters: all, or those that a newcomer suits, or some by chance."""
    (n, r), kind = patch.shape, _chance(run)
    for i in range(0 if is_mending else n):
        line, column = i * (r + 1), patch.columns[i]
        if n_new:
            is_drawn = column >= 0 and patch.costs[line + r - 1] < patch.costs[line + column]
            patch.columns[i] = -1 if kind < 0.5 or is_drawn else column
        elif _chance(run) < kind / 4:
            patch.columns[i] = _one_of(run, r)


@helper
def _is_promising(ground: Ground, patch: Patch, run: Run, before: Standing, n_new: int) -> bool:
    """It has room, and any dearer sites have a chance to pay for themselves."""
    r, least, most, opening = patch.shape[1], 0.0, 0.0, 0.0
    for site in patch.sites[:r]:
        least, most = least + ground.least[site], most + ground.most[site]
        opening += ground.openings[site]
    if before.over > 0:
        return True
    may_leave_out = ground.rates.price < np.inf and not ground.rates.lightest
    hope = _HOPE * _chance(run) * n_new * before.paid / r
    has_room = least <= before.demand and (before.demand <= most or may_leave_out)
    return has_room and opening <= before.opening + hope


@helper
def _limit(patch: Patch, run: Run, before: Standing, failures: int) -> float:
    """The most that a kick may leave the patch costing."""
    (n, r), cost = patch.shape, before.paid + before.opening
    if before.over > 0:
        penalty = run.usual_penalty
        for _ in range(min(failures, _MOST_FAILURES)):
            penalty *= _IMPATIENCE
        return cost + penalty * before.over
    chance, spent = _chance(run), min(patch.work[0] / max(run.work, 1), 1.0)
    heat = run.heats[0] + spent * (run.heats[1] - run.heats[0])
    usual = (before.served + before.opening) / np.sqrt(max(n, 1) * r)
    # The last factor is about minus the logarithm, whose own bits would vary by CPU.
    return cost + heat * usual * ((1 - chance) / np.sqrt(chance))  # type: ignore[no-any-return]


@helper
def _first_penalty(run: Run, before: Standing) -> float:
    own, factor = (before.served + _RENT * before.opening) / before.demand, 1 + _chance(run)
    is_usual = 0 < own < np.inf and before.served < BARRED
    return _FIRST_PENALTY * (own if is_usual else run.usual_penalty) * factor**3


@helper
def _next_to_mend(now: Layout, books: Books, focus: int) -> int:
    """This cluster or a later one that passes a bound; -1 once none does."""
    for step in range(now.k[0] if focus >= 0 else 0):
        if books.overs[(focus + step) % now.k[0]] > 0:
            return (focus + step) % now.k[0]  # type: ignore[no-any-return]
    return -1


@kernel
def anneal(
    space: Space, charged: Space, site_space: Space, ground: Ground, now: Layout, best: Layout,
    books: Books, patch: Patch, run: Run,
) -> None:  # fmt: skip
    """Changes `now`. `best` gets the cheapest layout on the way, once no bound is passed."""
    open_books(ground, now, books, patch)
    moves, focus = np.empty(4, np.int64), _next_to_mend(now, books, np.int64(0))
    mendings = failures = 0
    behind, is_saved = 0.0, False  # what `now` costs more than the best
    while patch.work[0] < run.work or (focus >= 0 and mendings < run.mendings):
        near = _NEAR * (1 + (run.fewest < run.most and _chance(run) < _WIDE_SHARE))
        if focus >= 0:
            near = min(_NEAR * (1 + failures // _WIDENING), WIDEST) if failures else 0
            mendings, failures = mendings + 1, failures + 1
        n_gone, n_new = _aim(site_space, ground, now, books, patch, run, focus, near, moves)
        patch.work[0] += 40 + now.k[0] * (1 + site_space.expense // 8)
        if n_gone < 0:
            continue
        before = cut_out(ground, now, books, patch, moves[:n_gone], moves[2 : 2 + n_new])
        cost, over, limit = np.inf, np.inf, _limit(patch, run, before, failures)
        if _is_promising(ground, patch, run, before, n_new):
            measure(space, ground, patch, np.int64(0), patch.shape[1])
            _shake(patch, run, n_new, near == 0)
            place(ground, patch)
            penalty = _first_penalty(run, before) * (_FIRST_MENDING if near == 0 else 1)
            cost, over = settle(space, charged, ground, patch, penalty, limit)
        change = cost - (before.paid + before.opening)
        is_sideways = over == before.over and (over == 0 or change < 0 or failures > _MOST_FAILURES)
        if not (cost <= limit and cost < BARRED and (over < before.over or is_sideways)):
            put_aside(now, books, patch)
            continue
        if focus < 0 and change > 0 and not is_saved:
            copy(now, best)
            is_saved = True
        behind = max(behind + change, 0.0) * (focus < 0)
        is_saved &= behind > 0
        put_back(ground, now, books, patch)
        failures *= over > 0
        focus = _next_to_mend(now, books, focus)
    if not is_saved:
        copy(now, best)
