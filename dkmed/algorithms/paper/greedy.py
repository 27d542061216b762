"""Restricted reverse greedy: drop the centre whose loss costs least, again and again.

Each row has a short ranked list of centres and holds on to its two nearest survivors. A removal
only ever raises other removal costs, so a row whose list runs out can wait: its centre's cost is
then a lower bound, and lists are refilled, many at once, only when that centre looks cheapest.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import insert, sift
from dkmed.metrics.space import Space, fill
from dkmed.simd.jit import helper, inline, kernel
from dkmed.simd.vector import LANES, load, select, splat, splat_like, store, widen

DEPTH = 4  # places in a ranked list

ROW = np.dtype(
    [
        ("weight", np.float64),
        ("first_cost", np.float64),
        ("second_cost", np.float64),
        ("first", np.int32),
        ("second", np.int32),
        ("cursor", np.int32),  # the next place in its list
        ("stop", np.int32),
    ]
)


class State(NamedTuple):
    """Row i owns the links 2i and 2i + 1, which chain it to the two centres that it holds."""

    rows: np.ndarray  # ROW
    stride: int  # between the places of one list
    ranked: np.ndarray  # int32: the lists' centres
    ranked_costs: np.ndarray
    next_link: np.ndarray
    first_link: np.ndarray  # of each centre; -1 ends a chain
    removal_costs: np.ndarray  # infinite once removed; padded to a multiple of LANES
    alive: np.ndarray
    unsure: np.ndarray  # centres whose removal cost is only a lower bound
    waiting: np.ndarray  # the count, and then the links of rows whose list ran out
    lane_room: np.ndarray


@kernel
def new_state(n_rows: int, n_centres: int) -> State:
    places = (n_rows + LANES) * DEPTH
    return State(
        np.empty(n_rows, ROW),
        LANES,
        np.empty(places, np.int32),
        np.empty(places, np.float64),
        np.empty(2 * n_rows, np.int32),
        np.empty(n_centres + LANES, np.int32),
        np.empty(n_centres + LANES, np.float64),
        np.empty(n_centres + LANES, np.bool_),
        np.empty(n_centres + LANES, np.bool_),
        np.empty(n_rows + 1, np.int32),
        np.empty(2 * LANES, np.float64),
    )


@inline
def _chain(state: State, link: int, centre: int) -> None:
    state.next_link[link] = state.first_link[centre]
    state.first_link[centre] = link


@inline
def _take_next(state: State, link: int) -> None:
    """Give a row its next survivor as its second, and charge the step to its first."""
    row = state.rows[link >> 1]
    at = row.cursor
    while at < row.stop and not state.alive[state.ranked[at]]:
        at += state.stride
    if at < row.stop:
        cost = state.ranked_costs[at]
        state.removal_costs[row.first] += row.weight * (cost - row.second_cost)
        row.second, row.second_cost, row.cursor = state.ranked[at], cost, at + state.stride
        _chain(state, link, row.second)
    else:
        state.unsure[row.first] = True
        state.waiting[0] += 1
        state.waiting[state.waiting[0]] = link


@inline
def open_row(state: State, i: int, weight: float, start: int, stop: int) -> None:
    row = state.rows[i]
    row.weight, row.cursor, row.stop = weight, start + state.stride, stop
    row.first = state.ranked[start]
    row.first_cost = row.second_cost = state.ranked_costs[start]
    _chain(state, 2 * i, row.first)
    _take_next(state, 2 * i + 1)


@helper
def open_centres(state: State, n_centres: int) -> None:
    for j in range(n_centres + LANES):
        state.first_link[j] = -1
        state.removal_costs[j] = 0.0 if j < n_centres else np.inf
        state.alive[j] = j < n_centres
        state.unsure[j] = False
    state.waiting[0] = 0


@inline
def _cheapest(state: State, n_centres: int) -> int:
    """The centre of least removal cost; the last of them on a tie."""
    best, where = splat(np.inf), splat(0.0)
    for start in range(0, n_centres, LANES):
        costs = load(state.removal_costs, start)
        wins = costs <= best
        best, where = select(wins, costs, best), select(wins, splat(np.float64(start)), where)
    room = state.lane_room
    store(room, 0, best)
    store(room, LANES, where)
    least, chosen = np.inf, 0.0
    for lane in range(LANES):
        least = min(least, room[lane])
    for lane in range(LANES):
        chosen = max(chosen, room[LANES + lane] + lane if room[lane] == least else 0.0)
    if least == np.inf:
        raise OverflowError
    return int(chosen)


@helper
def remove_cheapest(state: State, n_centres: int, count: int) -> int:
    """Remove up to `count` centres, stopping at an unsure one. Returns how many went."""
    for removed in range(count):
        centre = _cheapest(state, n_centres)
        if state.unsure[centre]:
            return removed
        state.alive[centre] = False
        state.removal_costs[centre] = np.inf
        link = state.first_link[centre]
        while link >= 0:
            following = state.next_link[link]
            row = state.rows[link >> 1]
            promote = row.first == centre
            row.first = row.second if promote else row.first
            row.first_cost = row.second_cost if promote else row.first_cost
            _take_next(state, link)
            link = following
    return count


@helper
def rank(
    tile: np.ndarray, labels: np.ndarray, ranked: np.ndarray, costs: np.ndarray, at: int
) -> None:
    """Rank the DEPTH nearest centres of each lane, place by place from `at` on."""
    a = b = c = d = (splat_like(tile, np.inf), splat(np.int32(0)))
    for j in range(len(labels)):
        offered = (load(tile, j * LANES), splat(labels[j]))
        d = insert(c, d, offered)
        c = insert(b, c, offered)
        b = insert(a, b, offered)
        a = sift(a, offered)[0]
    for place, holder in enumerate((a, b, c, d)):
        store(costs, at + place * LANES, widen(holder[0]))
        store(ranked, at + place * LANES, holder[1])


@helper
def start_greedy(
    space: Space, rows: np.ndarray, weights: np.ndarray, centres: np.ndarray,
    state: State, tile: np.ndarray,
) -> None:  # fmt: skip
    """Rank the centres for each row, which gives every removal cost."""
    open_centres(state, len(centres))
    labels = np.empty(len(centres), np.int32)
    for j in range(len(centres)):
        labels[j] = j
    length = min(DEPTH, len(centres)) * LANES
    for start in range(0, len(rows), LANES):
        count = fill(space, rows, start, centres, tile)
        rank(tile, labels, state.ranked, state.ranked_costs, start * DEPTH)
        for lane in range(count):
            at = start * DEPTH + lane
            open_row(state, start + lane, weights[start + lane], at, at + length)


@helper
def _refill(
    space: Space, rows: np.ndarray, centres: np.ndarray, state: State, tile: np.ndarray
) -> None:
    labels, survivors = np.empty(len(centres), np.int32), np.empty(len(centres), np.int64)
    n_alive = 0
    for j in range(len(centres)):
        labels[n_alive], survivors[n_alive] = j, centres[j]
        n_alive += state.alive[j]
        state.unsure[j] = False
    links = state.waiting[1 : state.waiting[0] + 1]
    state.waiting[0] = 0
    stale = np.empty(len(links), np.int64)
    for i in range(len(links)):
        stale[i] = rows[links[i] >> 1]
    ranked, costs = np.empty(DEPTH * LANES, np.int32), np.empty(DEPTH * LANES, np.float64)
    for start in range(0, len(stale), LANES):
        count = fill(space, stale, start, survivors[:n_alive], tile)
        rank(tile, labels[:n_alive], ranked, costs, np.int64(0))
        for lane in range(count):
            link = np.int64(links[start + lane])
            row = state.rows[link >> 1]
            row.cursor = row.stop
            for place in range(min(DEPTH, n_alive) - 1, -1, -1):
                if ranked[place * LANES + lane] != row.first:
                    row.cursor -= LANES
                    state.ranked[row.cursor] = ranked[place * LANES + lane]
                    state.ranked_costs[row.cursor] = costs[place * LANES + lane]
            _take_next(state, link)


@helper
def finish_greedy(
    space: Space, rows: np.ndarray, centres: np.ndarray, keep: int, state: State, tile: np.ndarray
) -> None:
    """Remove centres until `keep` are alive."""
    excess = len(centres) - keep
    while True:
        excess -= remove_cheapest(state, len(centres), excess)
        if excess == 0:
            return
        _refill(space, rows, centres, state, tile)
