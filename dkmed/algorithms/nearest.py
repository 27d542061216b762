"""Each row's nearest centres. A row equally near two centres takes the earlier one."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.sharing import pieces, spread
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import inline, kernel
from dkmed.simd.vector import (
    LANES,
    load,
    maximum,
    minimum,
    select,
    splat,
    splat_like,
    store,
    widen,
)

NONE_FIXED = np.arange(0)  # the usual list of sites that must stay medoids


class Nearest(NamedTuple):
    """Labels count through the list of centres. With one centre, `second` is infinite."""

    label: np.ndarray  # int32
    first: np.ndarray  # float64
    second_label: np.ndarray
    second: np.ndarray


@inline
def sift(held: Any, offered: Any) -> Any:
    """Of two (distances, labels) pairs, the nearer and then the farther, lane by lane."""
    wins = offered[0] < held[0]
    nearer = minimum(offered[0], held[0]), select(wins, offered[1], held[1])
    return nearer, (maximum(offered[0], held[0]), select(wins, held[1], offered[1]))


@inline
def insert(above: Any, held: Any, offered: Any) -> Any:
    """The new holder of a place in a ranking, given the old holders of it and of the one above."""
    wins, wins_above = offered[0] < held[0], offered[0] < above[0]
    label = select(wins_above, above[1], select(wins, offered[1], held[1]))
    return maximum(above[0], minimum(offered[0], held[0])), label


@kernel
def find_two(space: Space, rows: np.ndarray, centres: np.ndarray, out: Nearest) -> None:
    """Entry i of `out` is about rows[i]. Its arrays must be padded to a multiple of LANES."""
    tile = new_tile(space, len(centres))
    for start in range(0, len(rows), LANES):
        fill(space, rows, start, centres, tile)
        first = second = (splat_like(tile, np.inf), splat(np.int32(0)))
        for j in range(len(centres)):
            offered = (load(tile, j * LANES), splat(np.int32(j)))
            second = insert(first, second, offered)
            first = sift(first, offered)[0]
        store(out.first, start, widen(first[0]))
        store(out.label, start, first[1])
        store(out.second, start, widen(second[0]))
        store(out.second_label, start, second[1])


def room_for(n_rows: int) -> Nearest:
    size = n_rows + LANES
    return Nearest(
        np.empty(size, np.int32), np.empty(size), np.empty(size, np.int32), np.empty(size)
    )


def two_nearest(
    space: Space, centres: np.ndarray | None = None, rows: np.ndarray | None = None
) -> Nearest:
    """For the given rows of the space, among the given sites of it; by default all."""
    centres = np.arange(space.n_sites) if centres is None else centres
    rows = np.arange(space.n_rows) if rows is None else rows
    out = room_for(len(rows))

    def find(piece: tuple[int, int]) -> None:
        find_two(
            space, rows[slice(*piece)], centres, Nearest(*(array[piece[0] :] for array in out))
        )

    spread(find, pieces(len(rows), space, len(rows) * len(centres), LANES))
    return Nearest(*(array[: len(rows)] for array in out))


class Tally(NamedTuple):
    """Sums over each centre's rows."""

    weights: np.ndarray
    costs: np.ndarray
    removal_costs: np.ndarray  # what its loss would add to the cost

    @property
    def cost(self) -> float:
        return total(self.costs)

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


@kernel
def _tally(near: Nearest, weights: np.ndarray, out: Tally) -> None:
    for i in range(len(weights)):
        label, weight = near.label[i], weights[i]
        if weight > 0:
            out.weights[label] += weight
            out.costs[label] += weight * near.first[i]
            out.removal_costs[label] += weight * (near.second[i] - near.first[i])


def tally(near: Nearest, weights: np.ndarray, n_centres: int) -> Tally:
    out = Tally(*np.zeros((3, n_centres)))
    _tally(near, weights, out)
    return out


def silhouettes(near: Nearest, n_centres: int, squared: bool) -> np.ndarray:
    """Each row's medoid silhouette, 1 − nearest / second; 0 where that has no meaning."""
    has_meaning = (near.first < np.inf) & (near.second > 0) & (n_centres > 1)
    ratios = np.divide(near.first, near.second, out=np.ones(len(near.first)), where=has_meaning)
    return 1 - (np.sqrt(ratios) if squared else ratios)


def served_labels(near: Nearest) -> np.ndarray:
    """With -1 for a row that no centre can serve."""
    return np.where(near.first < np.inf, near.label, -1)


def total(values: np.ndarray) -> float:
    """A sum in index order, which no vector width can change."""
    return float(np.cumsum(values)[-1]) if len(values) else 0.0
