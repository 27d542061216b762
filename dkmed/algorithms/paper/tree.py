"""The halving tree, run in memory on a range of rows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import NONE_FIXED, rank_centres
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms, removal_bound
from dkmed.algorithms.paper.greedy import State, finish_greedy, start_greedy
from dkmed.algorithms.ranking import rank
from dkmed.algorithms.sending import is_worth_sending
from dkmed.algorithms.skipping import may_skip
from dkmed.metrics.distance import Distance
from dkmed.metrics.matrices.lookup import Table, tabulate
from dkmed.metrics.points import Points, join
from dkmed.metrics.space import Space, screen_for_table
from dkmed.simd.jit import inline, kernel

_LEAST_TABLE_EXPENSE = 32  # a cheaper cost is quicker to measure again than to store and look up
_CACHED_ROWS, _MOST_TABLE_ROWS = 2048, 4608  # a table past the CPU's last cache is slow to read
_SLOWER_THAN_MEMORY = 256  # columns
_MOST_LEVELS = 64


class Shape(NamedTuple):
    k: int
    judged_rows: int  # a larger node merges on its children's weighted centres alone
    pool_rows: int  # the highest nodes of at most this size give their centres to the pool


class Survivors(NamedTuple):
    """What a node passes up."""

    centres: Points
    weights: np.ndarray  # that each centre serves
    judged_cost: float  # summed over the highest nodes that were judged by all their rows
    bound: float  # on the cost of any k centres for this node's rows
    pool: Points  # sites for refinement to try


@lru_cache(maxsize=256)
def _post_order(size: int, k: int, pool_rows: int, table_rows: int) -> np.ndarray:
    """A line (lo, hi, is a leaf, joins the pool, end of its table) for each node, children first.

    The rows of the highest nodes of at most `table_rows` get a table, at their first leaf.
    """
    leaf = size <= 2 * k
    pooled = pool_rows > 0 and (leaf or size <= pool_rows)
    lines = []
    for child in () if leaf else Node(0, size).children():
        below = _post_order(
            child.size, k, 0 if pooled else pool_rows, table_rows * (size > table_rows)
        )
        lines.append(below + np.array([child.lo, child.lo, 0, 0, child.lo]))
    nodes = np.concatenate([*lines, np.array([[0, size, leaf, pooled, 0]], np.int64)])
    if 2 * k < size <= table_rows:
        nodes[0, 4] = size
    return nodes


@inline
def _cost(state: State, n_rows: int) -> float:
    cost = 0.0
    for i in range(n_rows):
        cost += state.rows[i].weight * state.rows[i].first_cost
    return cost


@kernel
def _reduce(
    space: Space, rows: np.ndarray, weights: np.ndarray, centres: np.ndarray, served: np.ndarray,
    keep: int, terms: Terms, state: State, fixed: np.ndarray, bounds: bool,
) -> tuple[float, float]:  # fmt: skip
    """From ranked lists, move the survivors and their weights to the front.

    Returns their cost and, if it is asked for, a lower bound.
    """
    start_greedy(state, weights, len(centres))
    sums, bound = np.empty(len(centres), np.float64), 0.0
    if bounds:
        for j in range(len(centres)):
            sums[j] = state.removal_costs.values[j]
        bound = removal_bound(sums, _cost(state, len(rows)), terms)
    for j in fixed:
        state.removal_costs.values[j] = np.inf
    finish_greedy(space, rows, centres, keep, state)
    for j in range(len(centres)):
        sums[j] = 0
    for i in range(len(rows)):
        sums[state.rows[i].first] += state.rows[i].weight
    kept = 0
    for j in range(len(centres)):
        centres[kept], served[kept] = centres[j], sums[j]
        kept += state.alive[j]
    return _cost(state, len(rows)), bound


def reverse_greedy(
    space: Space, weights: np.ndarray, keep: int, terms: Terms, fixed: np.ndarray = NONE_FIXED
) -> tuple[np.ndarray, np.ndarray]:
    """The sites of the space that survive, judged by all its rows, and the weight of each."""
    rows, centres = np.arange(len(weights)), np.arange(space.n_sites)
    state, served = State.of(len(rows), len(centres)), np.empty(len(centres))
    keep = min(keep, len(centres))
    rank_centres(space, rows, centres, state.lists)
    _reduce(space, rows, weights, centres, served, keep, terms, state, fixed, False)
    return centres[:keep], served[:keep]


class _Stack(NamedTuple):
    """The finished nodes that await their sibling. Their centres lie side by side."""

    centres: np.ndarray
    served: np.ndarray
    ends: np.ndarray  # of each node's centres, after a leading 0
    costs: np.ndarray
    bounds: np.ndarray
    place: np.ndarray  # the next node, the stack's height, and the rows that have a table


@kernel
def _climb(
    space: Space, rows: np.ndarray, weights: np.ndarray, nodes: np.ndarray, judged_rows: int,
    terms: Terms, state: State, table: Table, stack: _Stack, in_pool: np.ndarray, pauses: bool,
    ranked: bool,
) -> tuple[int, int, bool]:  # fmt: skip
    """Visit the nodes. If it `pauses`, it stops before each merge to have its centres ranked.

    Returns where on the stack those lie, and whether the node's rows judge them.
    """
    centres, served, ends, costs, bounds, place = stack
    keep = 2 * terms.k
    while place[0] < len(nodes):
        node, depth = nodes[place[0]], place[1] - 1
        lo, hi = node[5], node[6]
        if node[7] > lo:
            place[2], place[3] = lo, node[7]
            tabulate(rows[lo : node[7]], table)
        if node[2]:
            depth += 1
            costs[depth], bounds[depth], top = 0.0, 0.0, ends[depth]
            for i in range(lo, hi):
                centres[top], served[top] = i, weights[i]
                top += 1
        else:
            depth, top = depth - 1, ends[depth + 1]
        start, cost, bound, judged = ends[depth], 0.0, 0.0, False
        if top - start > keep:
            own, own_weights = centres[start:top], served[start:top]
            judged = node[1] - node[0] <= judged_rows
            judges, votes = (rows[lo:hi], weights[lo:hi]) if judged else (own, own_weights)
            known = place[2] <= lo and hi <= place[3]
            if not (known or judged) and len(own) <= table.size:
                tabulate(own, table)
                known, place[3] = True, 0
            if pauses and not (known or ranked):
                return start, top, judged
            costs_of = table.space if known else space
            if not ranked:
                rank(costs_of, judges, rows, own, rows, state.lists)
            cost, bound = _reduce(
                costs_of, judges, votes, own, own_weights, keep, terms, state, rows[:0], judged
            )
            top, ranked = start + keep, False
        if not node[2]:
            costs[depth] = cost if judged else costs[depth] + costs[depth + 1]
            bounds[depth] = max(bounds[depth] + bounds[depth + 1], bound)
        if node[3]:
            for at in range(start, top):
                in_pool[centres[at]] = True
        ends[depth + 1], place[0], place[1] = top, place[0] + 1, depth + 1
    return 0, ends[1], False


def table_rows(metric: Distance, k: int) -> int:
    """The two lowest levels of merges measure each pair of a node's rows about one and a half
    times, and the others each pair of its centres over once."""
    most = _MOST_TABLE_ROWS if metric.expense >= _SLOWER_THAN_MEMORY else _CACHED_ROWS
    return min(8 * k, most) if metric.expense >= _LEAST_TABLE_EXPENSE else 0


def climb(
    metric: Distance, points: Points, weights: np.ndarray, node: Node, shape: Shape
) -> Survivors:
    """Run the whole subtree of a node. Omitted rows count in the splits and nowhere else."""
    space, size = metric.among(points), points.size
    table = Table.of(space, min(table_rows(metric, shape.k), node.size), metric.symmetric)
    nodes = _post_order(node.size, shape.k, shape.pool_rows, min(table.size, shape.judged_rows))
    nodes = np.hstack([nodes, np.searchsorted(points.positions, nodes[:, [0, 1, 4]] + node.lo)])
    state = State.of(min(size, max(shape.judged_rows, 4 * shape.k)), min(size, 4 * shape.k))
    stack = _Stack(
        np.empty(size, np.int64), np.empty(size), np.zeros(_MOST_LEVELS, np.int64),
        np.empty(_MOST_LEVELS), np.empty(_MOST_LEVELS), np.zeros(4, np.int64),
    )  # fmt: skip
    rows, in_pool, terms = np.arange(size), np.zeros(size, bool), Terms.of(metric, shape.k)
    keep, ranked = 2 * shape.k, False
    pauses = may_skip(space, keep, keep) or is_worth_sending(space, 4 * keep * keep)
    while True:
        start, top, judged = _climb(
            space, rows, weights, nodes, shape.judged_rows, terms, state, table, stack, in_pool,
            pauses, ranked,
        )  # fmt: skip
        if stack.place[0] == len(nodes):
            break
        centres, ranked = stack.centres[start:top], True
        judges = rows[slice(*nodes[stack.place[0], 5:7])] if judged else centres
        rank_centres(space, judges, centres, state.lists)
    return Survivors(
        points.take(stack.centres[:top]),
        stack.served[:top].copy(),
        float(stack.costs[0]),
        float(stack.bounds[0]),
        points.take(in_pool),
    )


def unite(left: Survivors, right: Survivors) -> Survivors:
    """Two siblings side by side, before any centre is dropped."""
    return Survivors(
        join(left.centres, right.centres),
        np.concatenate([left.weights, right.weights]),
        left.judged_cost + right.judged_cost,
        left.bound + right.bound,
        join(left.pool, right.pool),
    )


def thin(
    united: Survivors, kept: np.ndarray, weights: np.ndarray, node: Node, shape: Shape
) -> Survivors:
    centres = united.centres.take(kept)
    pool = centres if node.size <= shape.pool_rows else united.pool
    return united._replace(centres=centres, weights=weights, pool=pool)


def merge_weighted(
    metric: Distance, left: Survivors, right: Survivors, node: Node, shape: Shape
) -> Survivors:
    """Merge without reading any rows. It keeps the guarantee only if `merges_hold` says so."""
    united = unite(left, right)
    if not united.centres.size:
        return united
    space, terms = metric.among(united.centres), Terms.of(metric, shape.k)
    if metric.symmetric and space.n_sites <= table_rows(metric, shape.k):
        screen = screen_for_table(space, space.n_sites)
        kept = Measured(screen.rough if screen else space, space.n_sites).whole(mirrored=True)
        space = screen.sifting(kept)._replace(charge=space.charge) if screen else kept
    return thin(united, *reverse_greedy(space, united.weights, 2 * shape.k, terms), node, shape)
