"""Medoids with every row whole, and how a patch is cut out of them and put back."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sizes.patches import BARRED, Ground, Patch, beyond, cheapest_column
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import helper
from dkmed.simd.vector import LANES

WIDEST = 48  # clusters around one site of a patch, where it is hard to find room
WIDTH = 2 * WIDEST + 8  # of a patch around two, with the clusters that a kick itself needs


class Layout(NamedTuple):
    k: np.ndarray  # one number
    medoids: np.ndarray
    homes: np.ndarray  # each row's cluster, or the nearest if it is left out
    is_out: np.ndarray
    paid: np.ndarray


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


@helper
def include(books: Books, slot: int) -> None:
    for other in books.slots[1 : books.slots[0] + 1]:
        if other == slot:
            return
    books.slots[0] += 1
    books.slots[books.slots[0]] = slot


@helper
def include_around(site_space: Space, now: Layout, books: Books, site: int, count: int) -> None:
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
        include(books, slot)


@helper
def open_books(ground: Ground, now: Layout, books: Books, patch: Patch) -> None:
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
def cut_out(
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
def put_back(ground: Ground, now: Layout, books: Books, patch: Patch) -> None:
    (n, r), slots = patch.shape, books.slots[1:]
    while books.slots[0] < r:
        include(books, now.k[0])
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
def put_aside(now: Layout, books: Books, patch: Patch) -> None:
    for site in patch.sites[: patch.shape[1]]:
        patch.is_open[site] = False
    for slot in books.slots[1 : books.slots[0] + 1]:
        patch.is_open[now.medoids[slot]] = True


@helper
def copy(now: Layout, best: Layout) -> None:
    best.k[0] = now.k[0]
    for slot in range(now.k[0]):
        best.medoids[slot] = now.medoids[slot]
    for row in range(len(now.homes)):
        best.homes[row], best.is_out[row] = now.homes[row], now.is_out[row]
        best.paid[row] = now.paid[row]
