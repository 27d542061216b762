"""Kick a patch and settle it, again and again, keeping what is better or not much worse.

A kick opens and closes a medoid or two, or only shakes the rows. A fixed sequence of numbers stands
in for chance. Patches that pass a bound are mended before all else.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sizes.patches import (
    BARRED,
    Ground,
    Patch,
    beyond,
    cheapest_column,
    measure,
    place,
    settle,
)
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES

NEAR, WIDEST = 8, 48  # clusters around a kick; and at most, where it is hard to find room
WIDTH = 2 * WIDEST + 8
_FAR_SHARE, _SHAKE_SHARE, _WIDE_SHARE = 0.25, 0.1, 0.5  # of the kicks; the last if k may change
_WIDENING, _MOST_FAILURES = 6, 100  # in mending: before a wider patch, and before any cost will do
_HOPE = 3  # times a cluster's cost: no newcomer saves more
# The penalty starts at one to eight times this share of the patch's cost for a unit of demand.
# Opening costs count so many times in that: without, problems with dear sites end 2% dearer.
_FIRST_PENALTY, _RENT = 0.4, 3
_GENTLE_MENDING = 4  # times that root: at a low penalty the rows would all run to their nearest
_IMPATIENCE = 1.5  # times as much may be paid to mend a patch, after each failure
_CONTEST = 6  # of so many rows the dearest gets a far medoid, and so the idlest medoid goes


class Layout(NamedTuple):
    k: np.ndarray  # one number
    medoids: np.ndarray
    homes: np.ndarray  # each row's cluster, or the nearest if it is left out
    is_out: np.ndarray
    paid: np.ndarray


class Run(NamedTuple):
    state: np.ndarray  # uint64: of the sequence
    work: int
    mendings: int  # kicks beyond that, while a bound is passed
    heats: tuple[float, float]  # at the start and at the end
    fewest: int
    most: int  # medoids
    usual_penalty: float


class Standing(NamedTuple):
    """Of a patch, before its kick."""

    paid: float
    served: float  # without the ceilings of rows that have no route
    opening: float
    demand: float
    over: float  # demand past the bounds


class Books(NamedTuple):
    """Of a layout, by cluster. Its rows are a chain."""

    firsts: np.ndarray
    following: np.ndarray
    costs: np.ndarray
    overs: np.ndarray
    margins: np.ndarray  # about what its loss would add
    slots: np.ndarray  # those of the patch, after their count

    @classmethod
    def of(cls, n_rows: int, most: int) -> "Books":
        (costs, overs, margins), slots = np.zeros((3, most)), np.zeros(WIDTH + 1, np.int64)
        return cls(np.full(most, -1), np.empty(n_rows, np.int64), costs, overs, margins, slots)


@inline
def _chance(run: Run) -> float:
    run.state[0] = run.state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (np.float64(run.state[0] >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore[no-any-return]


@helper
def _one_of(run: Run, count: int) -> int:
    return int(_chance(run) * count)


@helper
def _include(books: Books, slot: int) -> None:
    for other in books.slots[1 : books.slots[0] + 1]:
        if other == slot:
            return
    books.slots[0] += 1
    books.slots[books.slots[0]] = slot


@helper
def _include_around(site_space: Space, now: Layout, books: Books, site: int, count: int) -> None:
    """The clusters whose medoids are nearest to the site, in that order."""
    tile, medoids = new_tile(site_space, np.int64(1)), now.medoids[: now.k[0]]
    slots, costs = np.empty(count + 2, np.int64), np.empty(count + 1, np.float64)
    slots[count + 1], found = site, 0
    for start in range(0, len(medoids), LANES):
        for lane in range(fill(site_space, medoids, start, slots[count + 1 :], tile)):
            at = found
            while at and costs[at - 1] > tile[lane]:
                slots[at], costs[at], at = slots[at - 1], costs[at - 1], at - 1
            slots[at], costs[at], found = start + lane, tile[lane], min(found + 1, count)
    for slot in slots[:found]:
        _include(books, slot)


@helper
def _open_books(ground: Ground, now: Layout, books: Books, patch: Patch) -> None:
    for row in range(len(now.homes) - 1, -1, -1):
        slot = now.homes[row]
        books.following[row], books.firsts[slot] = books.firsts[slot], row
        books.costs[slot] += now.paid[row]
        books.overs[slot] += 0.0 if now.is_out[row] else ground.demands[row]
    for slot in range(now.k[0]):
        site = now.medoids[slot]
        books.overs[slot] = beyond(books.overs[slot], ground.least[site], ground.most[site])
        books.overs[slot] += books.costs[slot] >= BARRED
        books.margins[slot] = books.costs[slot] - ground.openings[site]
        patch.is_open[site] = True


@helper
def _cut_out(
    ground: Ground, now: Layout, books: Books, patch: Patch, gone: np.ndarray, new: np.ndarray
) -> Standing:
    """The patch, without the clusters that are gone and with the new sites."""
    n = r = 0
    paid = served = opening = demand = over = 0.0
    width = books.slots[0] - len(gone) + len(new)
    for slot in books.slots[1 : books.slots[0] + 1]:
        site, stays, row = now.medoids[slot], True, books.firsts[slot]
        for other in gone:
            stays &= other != slot
        while row >= 0:
            patch.rows[n], patch.places[row], patch.demands[n] = row, n, ground.demands[row]
            patch.columns[n] = -1 if not stays else width if now.is_out[row] else r
            demand += ground.demands[row]
            served += 0.0 if now.is_out[row] and ground.rates.lightest else now.paid[row]
            n, row = n + 1, books.following[row]
        paid, opening = paid + books.costs[slot], opening + ground.openings[site]
        over += books.overs[slot]
        patch.sites[r], patch.has_changed[r], patch.is_open[site] = site, over > 0, stays
        r += stays
    for site in new:
        patch.sites[r], patch.has_changed[r], patch.is_open[site] = site, True, True
        r += 1
    patch.shape[0], patch.shape[1] = n, r
    patch.work[0] += 2 * n
    return Standing(paid, served, opening, demand, over)


@helper
def _put_back(ground: Ground, now: Layout, books: Books, patch: Patch) -> None:
    (n, r), slots = patch.shape, books.slots[1:]
    while books.slots[0] < r:
        _include(books, now.k[0])
        now.k[0] += 1
    for column in range(books.slots[0]):
        slot = slots[column]
        books.firsts[slot], books.costs[slot], books.overs[slot] = -1, 0.0, 0.0
        now.medoids[slot] = site = patch.sites[column] if column < r else -1
        if site >= 0:
            books.overs[slot] = beyond(patch.loads[column], patch.least[column], patch.most[column])
            books.margins[slot] = -ground.openings[site]
    for i in range(n - 1, -1, -1):
        row, column, line = patch.rows[i], patch.columns[i], i * (r + 1)
        slot = now.homes[row] = slots[column if column < r else cheapest_column(patch, i, r)]
        now.is_out[row], now.paid[row], second = column == r, patch.costs[line + column], BARRED
        for other in range(r + 1):
            second = min(second, patch.costs[line + other]) if other != column else second
        books.following[row], books.firsts[slot] = books.firsts[slot], row
        books.costs[slot] += now.paid[row]
        books.margins[slot] += max(second - now.paid[row], 0.0) * (column < r)
    for slot in range(now.k[0] - 1 if books.slots[0] > r else -1, -1, -1):
        if now.medoids[slot] < 0:  # the last cluster fills the gap
            last = now.k[0] = now.k[0] - 1
            now.medoids[slot], row = now.medoids[last], books.firsts[last]
            books.firsts[slot], books.costs[slot] = row, books.costs[last]
            books.overs[slot], books.margins[slot] = books.overs[last], books.margins[last]
            while row >= 0:
                now.homes[row], row = slot, books.following[row]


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
        if (
            now.paid[other] * books.costs[now.homes[other]]
            > now.paid[row] * books.costs[now.homes[row]]
        ):
            row = other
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
    _include_around(site_space, now, books, centre, near or NEAR)
    for at in range(n_gone):
        chance = _chance(run)
        moves[at] = (
            idle if is_far and not at else books.slots[1 + int(chance * chance * books.slots[0])]
        )
        if ground.is_fixed[now.medoids[moves[at]]] or (at and moves[0] == moves[1]):
            return -1, -1
    if is_far:
        _include(books, idle)
        _include_around(site_space, now, books, now.medoids[idle], near)
    _include(books, now.homes[row] if focus < 0 else focus)
    for site in moves[2 : 2 + n_new]:
        if ground.own_rows[site] >= 0:
            _include(books, now.homes[ground.own_rows[site]])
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
def _copy(now: Layout, best: Layout) -> None:
    best.k[0] = now.k[0]
    for slot in range(now.k[0]):
        best.medoids[slot] = now.medoids[slot]
    for row in range(len(now.homes)):
        best.homes[row], best.is_out[row] = now.homes[row], now.is_out[row]
        best.paid[row] = now.paid[row]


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
def _put_aside(now: Layout, books: Books, patch: Patch) -> None:
    for site in patch.sites[: patch.shape[1]]:
        patch.is_open[site] = False
    for slot in books.slots[1 : books.slots[0] + 1]:
        patch.is_open[now.medoids[slot]] = True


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
    _open_books(ground, now, books, patch)
    moves, focus = np.empty(4, np.int64), _next_to_mend(now, books, np.int64(0))
    mendings = failures = 0
    behind, is_saved = 0.0, False  # what `now` costs more than the best
    while patch.work[0] < run.work or (focus >= 0 and mendings < run.mendings):
        near = NEAR * (1 + (run.fewest < run.most and _chance(run) < _WIDE_SHARE))
        if focus >= 0:
            near = min(NEAR * (1 + failures // _WIDENING), WIDEST) if failures else 0
            mendings, failures = mendings + 1, failures + 1
        n_gone, n_new = _aim(site_space, ground, now, books, patch, run, focus, near, moves)
        patch.work[0] += 40 + now.k[0] * (1 + site_space.expense // 8)
        if n_gone < 0:
            continue
        before = _cut_out(ground, now, books, patch, moves[:n_gone], moves[2 : 2 + n_new])
        cost, over, limit = np.inf, np.inf, _limit(patch, run, before, failures)
        if _is_promising(ground, patch, run, before, n_new):
            measure(space, ground, patch, np.int64(0), patch.shape[1])
            _shake(patch, run, n_new, near == 0)
            place(ground, patch)
            penalty, factor = (
                (before.served + _RENT * before.opening) / before.demand,
                1 + _chance(run),
            )
            penalty = (
                penalty if 0 < penalty < np.inf and before.served < BARRED else run.usual_penalty
            )
            factor *= _GENTLE_MENDING if near == 0 else 1
            cost, over = settle(
                space, charged, ground, patch, _FIRST_PENALTY * penalty * factor**3, limit
            )
        change = cost - (before.paid + before.opening)
        is_sideways = over == before.over and (over == 0 or change < 0 or failures > _MOST_FAILURES)
        if not (cost <= limit and cost < BARRED and (over < before.over or is_sideways)):
            _put_aside(now, books, patch)
            continue
        if focus < 0 and change > 0 and not is_saved:
            _copy(now, best)
            is_saved = True
        behind = max(behind + change, 0.0) * (focus < 0)
        is_saved &= behind > 0
        _put_back(ground, now, books, patch)
        failures *= over > 0
        focus = _next_to_mend(now, books, focus)
    if not is_saved:
        _copy(now, best)
