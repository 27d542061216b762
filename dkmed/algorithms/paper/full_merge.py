"""Reverse greedy judged by more rows than fit in memory.

A pass over the rows gives every removal cost, and a small instance about the *suspects*: the
centres that looked cheapest. A row matters only through the suspects that are nearer to it than any
other centre, in order, so rows with the same list add up to one. Greedy runs on those lists until
the cheapest centre is not a suspect; then it is time for another pass.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.least import lay_floors
from dkmed.algorithms.nearest import NONE_FIXED, Tally, tally, two_nearest
from dkmed.algorithms.paper import greedy
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, lane_bits, load, lowest_bit, minimum, splat_like, store, widen

_OTHER = 2**31 - 1  # stands for the nearest centre that is not a suspect


class Lists(NamedTuple):
    """List g has the places starts[g]:starts[g + 1]. Each ends with _OTHER."""

    starts: np.ndarray
    suspects: np.ndarray  # int32, counted from the cheapest
    sums: np.ndarray  # of weight times distance


class Evidence(NamedTuple):
    tally: Tally
    n_suspects: int
    lists: Lists


def _room(n_lists: int, places: int) -> Lists:
    return Lists(np.zeros(n_lists + 1, np.int64), np.empty(places, np.int32), np.empty(places))


def _trim(lists: Lists, count: int) -> Lists:
    end = lists.starts[count]
    return Lists(
        lists.starts[: count + 1].copy(), lists.suspects[:end].copy(), lists.sums[:end].copy()
    )


@kernel
def _list_rows(
    space: Space,
    rows: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    n_suspects: int,
    out: Lists,
) -> int:
    """Write a list for each row while there is room. Returns how many rows that is."""
    tile, width = new_tile(space, len(order)), n_suspects + 1
    found, counts = np.empty(LANES * width, np.int64), np.empty(LANES, np.int64)
    others = np.empty(LANES, np.float64)
    at = 0
    for start in range(0, len(rows), LANES):
        if at + LANES * width > len(out.sums):
            return start
        count = fill(space, rows, start, order, tile)
        other = splat_like(tile, np.inf)
        for lane in range(LANES):
            counts[lane] = 0
        for j in range(n_suspects, len(order)):
            other = minimum(load(tile, j * LANES), other)
        store(others, 0, widen(other))
        for j in range(n_suspects):
            bits = lane_bits(load(tile, j * LANES) < other)
            while bits:
                lane = lowest_bit(bits)
                bits &= bits - 1
                # Among equals the dearer suspect, which should last longer, goes in front.
                place = lane * width + counts[lane]
                while place > lane * width and (
                    tile[found[place - 1] * LANES + lane] >= tile[j * LANES + lane]
                ):
                    found[place] = found[place - 1]
                    place -= 1
                found[place] = j
                counts[lane] += 1
        for lane in range(count):
            weight = weights[start + lane]
            for j in found[lane * width : lane * width + counts[lane]]:
                out.suspects[at], out.sums[at] = j, weight * tile[j * LANES + lane]
                at += 1
            out.suspects[at], out.sums[at] = _OTHER, weight * others[lane]
            at += 1
            out.starts[start + lane + 1] = at
    return len(rows)


@kernel
def _add_up(lists: Lists, n_suspects: int, table: np.ndarray, out: Lists) -> int:
    """Cut each list at its first centre that is not a suspect, and add up equal lists."""
    count = 0
    for g in range(len(lists.starts) - 1):
        start, length, digest = lists.starts[g], 0, 0
        while lists.suspects[start + length] < n_suspects:
            digest = (digest + lists.suspects[start + length] + 1) * 0x2545F4914F6CDD1D
            length += 1
        if length == 0:
            continue
        slot = (digest >> 29) & (len(table) - 1)
        while table[slot] >= 0:
            at = out.starts[table[slot]]
            same = out.starts[table[slot] + 1] - at == length + 1
            for place in range(length):
                same = same and out.suspects[at + place] == lists.suspects[start + place]
            if same:
                break
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], at = count, out.starts[count]
            for place in range(length + 1):
                out.suspects[at + place] = (
                    lists.suspects[start + place] if place < length else _OTHER
                )
                out.sums[at + place] = 0
            count += 1
            out.starts[count] = at + length + 1
        at = out.starts[table[slot]]
        for place in range(length + 1):
            out.sums[at + place] += lists.sums[start + place]
    return count


def most_places(n_centres: int) -> int:
    """The size at which an instance is cut down, by clearing the dearer suspects."""
    return max(2**19, 64 * n_centres)


def _pool(left: Lists, right: Lists, n_suspects: int, n_centres: int) -> tuple[int, Lists]:
    lists = Lists(
        np.concatenate([left.starts, right.starts[1:] + left.starts[-1]]),
        np.concatenate([left.suspects, right.suspects]),
        np.concatenate([left.sums, right.sums]),
    )
    while True:
        out = _room(len(lists.starts), len(lists.sums))
        table = np.full(2 << len(lists.starts).bit_length(), -1, np.int64)
        lists = _trim(out, _add_up(lists, n_suspects, table, out))
        if len(lists.sums) <= most_places(n_centres):
            return n_suspects, lists
        n_suspects = n_suspects * 7 // 8


def combine(left: Evidence, right: Evidence) -> Evidence:
    fewer = min(left.n_suspects, right.n_suspects)
    pooled = _pool(left.lists, right.lists, fewer, len(left.tally.costs))
    return Evidence(left.tally.plus(right.tally), *pooled)


class Trial(NamedTuple):
    """A merge between two passes."""

    alive: np.ndarray  # indices of the centres that it started with, ascending
    order: np.ndarray  # indices of `alive`, cheapest first
    n_suspects: int

    @classmethod
    def opening(cls, n_centres: int) -> "Trial":
        """The first pass only finds the removal costs."""
        return cls(np.arange(n_centres), np.arange(n_centres), 0)


def gather(space: Space, weights: np.ndarray, trial: Trial) -> Evidence:
    """One range's evidence. The sites of the space are the ones alive."""
    n_centres = len(trial.alive)
    n_suspects, lists = trial.n_suspects, _room(0, 0)
    rows = np.flatnonzero(weights)
    while n_suspects and len(rows):
        out = _room(len(rows), most_places(n_centres))
        done = _list_rows(space, rows, weights[rows], trial.order, n_suspects, out)
        n_suspects, lists = _pool(lists, _trim(out, done), n_suspects, n_centres)
        rows = rows[done:]
    return Evidence(tally(two_nearest(space), weights, n_centres), n_suspects, lists)


@kernel
def _remove(
    state: greedy.State,
    starts: np.ndarray,
    removal_costs: np.ndarray,
    cleared: np.ndarray,
    count: int,
) -> None:
    other = len(removal_costs)
    greedy.open_centres(state, other + 1)
    for g in range(len(starts) - 1):
        greedy.open_row(state, g, 1.0, starts[g], starts[g + 1])
    # The pass's own sums for suspects too, so that rounding cannot stall the first step.
    for j in range(other):
        state.removal_costs.values[j] = removal_costs[j]
    lay_floors(state.removal_costs, other)
    for j in cleared:
        state.unsure[j] = True
    greedy.remove_cheapest(state, count)


def advance(trial: Trial, evidence: Evidence, keep: int, fixed: np.ndarray = NONE_FIXED) -> Trial:
    """Make every removal that the evidence decides, and pick the next suspects."""
    n_centres, lists = len(trial.alive), evidence.lists
    ranked = np.append(trial.order, n_centres)[np.minimum(lists.suspects, n_centres)]
    state = greedy.State.of(len(lists.starts), n_centres + 1)
    state = state._replace(
        lists=state.lists._replace(labels=ranked.astype(np.int32), costs=np.array(lists.sums))
    )
    cleared = np.array(trial.order[evidence.n_suspects :])
    costs = np.array(evidence.tally.removal_costs)
    costs[fixed] = np.inf
    _remove(state, np.array(lists.starts), costs, cleared, n_centres - keep)
    left = np.flatnonzero(state.alive[:n_centres])
    order = np.lexsort((-left, state.removal_costs.values[left]))
    wanted = min(len(left) * 3 // 4, 3 * (len(left) - keep))
    return Trial(trial.alive[left], order, max(wanted, 1))
