"""Restricted reverse greedy: drop the centre whose loss costs least, again and again.

Each row has a short ranked list of centres and holds on to its two nearest survivors. A removal
only ever raises other removal costs, so a row whose list runs out can wait: its centre's cost is
then a lower bound, and lists are refilled, many at once, only when that centre looks cheapest.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.least import Rising, last_least, lay_floors, mend_floor
from dkmed.algorithms.ranking import DEPTH, Ranking, rank
from dkmed.metrics.space import Space
from dkmed.simd.jit import helper, inline

ROW = np.dtype(
    [
        ("weight", np.float64),
        ("first_cost", np.float64),
        ("second_cost", np.float64),
        ("first", np.uint32),
        ("second", np.uint32),
        ("cursor", np.uint32),  # the next place in its list
        ("stop", np.uint32),
    ]
)


class State(NamedTuple):
    """Row i owns the links 2i and 2i + 1, which chain it to the two centres that it holds."""

    rows: np.ndarray  # ROW
    lists: Ranking  # by row
    next_link: np.ndarray
    first_link: np.ndarray  # of each centre; -1 ends a chain
    removal_costs: Rising  # infinite once removed
    alive: np.ndarray
    unsure: np.ndarray  # centres whose removal cost is only a lower bound
    waiting: np.ndarray  # the count, and then the links of rows whose list ran out

    @classmethod
    def of(cls, n_rows: int, n_centres: int) -> "State":
        return cls(
            np.empty(n_rows, ROW),
            Ranking.by_row(n_rows),
            np.empty(2 * n_rows, np.int32),
            np.empty(n_centres, np.int32),
            Rising.of(n_centres),
            np.empty(n_centres, np.bool_),
            np.empty(n_centres, np.bool_),
            np.empty(n_rows + 1, np.int32),
        )


@inline
def _chain(state: State, link: int, centre: int) -> None:
    state.next_link[np.uint32(link)] = state.first_link[centre]
    state.first_link[centre] = link


@inline
def _take_next(state: State, link: int) -> None:
    """Give a row its next survivor as its second, and charge the step to its first."""
    row, lists = state.rows[np.uint32(link >> 1)], state.lists
    at = row.cursor
    while at < row.stop and not state.alive[np.uint32(lists.labels[at])]:
        at = np.uint32(at + np.uint32(1))
    if at < row.stop:
        cost = lists.costs[at]
        state.removal_costs.values[row.first] += row.weight * (cost - row.second_cost)
        row.second, row.second_cost, row.cursor = lists.labels[at], cost, at + 1
        _chain(state, link, row.second)
    else:
        state.unsure[row.first] = True
        state.waiting[0] += 1
        state.waiting[state.waiting[0]] = link


@inline
def open_row(state: State, i: int, weight: float, start: int, stop: int) -> None:
    row = state.rows[i]
    row.weight, row.cursor, row.stop = weight, start + 1, stop
    row.first = state.lists.labels[start]
    row.first_cost = row.second_cost = state.lists.costs[start]
    _chain(state, 2 * i, row.first)
    _take_next(state, 2 * i + 1)


@inline
def open_centres(state: State, n_centres: int) -> None:
    for j in range(n_centres):
        state.first_link[j], state.removal_costs.values[j] = -1, 0.0
        state.alive[j], state.unsure[j] = True, False
    state.waiting[0] = 0


@helper
def remove_cheapest(state: State, count: int) -> int:
    """Remove up to `count` centres, stopping at an unsure one. Returns how many went."""
    for removed in range(count):
        centre = last_least(state.removal_costs)
        if centre < 0:
            raise OverflowError
        if state.unsure[centre]:
            return removed
        state.alive[centre] = False
        state.removal_costs.values[centre] = np.inf
        link = np.int64(state.first_link[centre])
        while link >= 0:
            following = np.int64(state.next_link[link])
            row = state.rows[link >> 1]
            promote = row.first == centre
            row.first = row.second if promote else row.first
            row.first_cost = row.second_cost if promote else row.first_cost
            _take_next(state, link)
            link = following
        mend_floor(state.removal_costs, centre)
    return count


@inline
def start_greedy(state: State, weights: np.ndarray, n_centres: int) -> None:
    """From the rows' ranked lists, find every removal cost."""
    open_centres(state, n_centres)
    for i in range(len(weights)):
        open_row(state, i, weights[i], i * DEPTH, i * DEPTH + min(DEPTH, n_centres))


@helper
def refill(space: Space, rows: np.ndarray, centres: np.ndarray, state: State) -> None:
    labels, survivors = np.empty(len(centres), np.int64), np.empty(len(centres), np.int64)
    n_alive = 0
    for j in range(len(centres)):
        labels[n_alive], survivors[n_alive] = j, centres[j]
        n_alive += state.alive[j]
        state.unsure[j] = False
    links, lists = state.waiting[1 : state.waiting[0] + 1], state.lists
    state.waiting[0] = 0
    places, stale = np.empty(len(links), np.int64), np.empty(len(links), np.int64)
    for i in range(len(links)):
        places[i], stale[i] = links[i] >> 1, rows[links[i] >> 1]
    rank(space, stale, places, survivors[:n_alive], labels, lists)
    for i in range(len(links)):
        row = state.rows[places[i]]
        row.cursor = row.stop = places[i] * DEPTH
        for at in range(places[i] * DEPTH, places[i] * DEPTH + min(DEPTH, n_alive)):
            lists.labels[row.stop], lists.costs[row.stop] = lists.labels[at], lists.costs[at]
            row.stop += lists.labels[at] != row.first
        _take_next(state, np.int64(links[i]))


@inline
def finish_greedy(
    space: Space, rows: np.ndarray, centres: np.ndarray, keep: int, state: State
) -> None:
    """Remove centres until `keep` are alive."""
    lay_floors(state.removal_costs, len(centres))
    excess = len(centres) - keep
    while True:
        excess -= remove_cheapest(state, excess)
        if excess == 0:
            return
        refill(space, rows, centres, state)
