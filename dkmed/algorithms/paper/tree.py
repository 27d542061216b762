"""The halving tree, run in memory on a range of rows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.bound import Terms, removal_bound
from dkmed.algorithms.paper.greedy import State, finish_greedy, new_state, start_greedy
from dkmed.metrics.base import Metric
from dkmed.metrics.lookup import Table, tabulate
from dkmed.metrics.points import Points, join
from dkmed.metrics.space import Space, new_tile
from dkmed.simd.jit import helper, kernel

_LEAST_TABLE_EXPENSE = 64  # a cheaper cost is quicker to measure again than to store and look up
_MOST_TABLE_ROWS = 2048  # so that the table stays in the CPU's last cache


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


@helper
def _cost(state: State, n_rows: int) -> float:
    cost = 0.0
    for i in range(n_rows):
        cost += state.rows[i].weight * state.rows[i].first_cost
    return cost


@kernel
def _reduce(
    space: Space, rows: np.ndarray, weights: np.ndarray, centres: np.ndarray, served: np.ndarray,
    keep: int, terms: Terms, state: State, fixed: np.ndarray,
) -> tuple[float, float]:  # fmt: skip
    """Move the survivors and their weights to the front. Returns their cost, and a lower bound."""
    tile = new_tile(space, len(centres))
    start_greedy(space, rows, weights, centres, state, tile)
    sums = np.empty(len(centres), np.float64)
    for j in range(len(centres)):
        sums[j] = state.removal_costs[j]
    bound = removal_bound(sums, _cost(state, len(rows)), terms)
    for j in fixed:
        state.removal_costs[j] = np.inf
    finish_greedy(space, rows, centres, keep, state, tile)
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
    centres, served = np.arange(space.n_sites), np.empty(space.n_sites)
    state = new_state(len(weights), len(centres))
    keep = min(keep, len(centres))
    _reduce(space, np.arange(len(weights)), weights, centres, served, keep, terms, state, fixed)
    return centres[:keep], served[:keep]


@kernel
def _climb(
    space: Space, rows: np.ndarray, weights: np.ndarray, nodes: np.ndarray, judged_rows: int,
    terms: Terms, state: State, table: Table, centres: np.ndarray, served: np.ndarray,
    in_pool: np.ndarray,
) -> tuple[int, float, float]:  # fmt: skip
    """Visit the nodes with a stack, on which the centres of two siblings lie side by side."""
    starts, costs, bounds = (
        np.empty(64, np.int64),
        np.empty(64, np.float64),
        np.empty(64, np.float64),
    )
    depth, top, keep, table_lo, table_hi = -1, 0, 2 * terms.k, 0, 0
    for n in range(len(nodes)):
        lo, hi = nodes[n, 5], nodes[n, 6]
        if nodes[n, 7] > lo:
            table_lo, table_hi = lo, nodes[n, 7]
            tabulate(space, rows[table_lo:table_hi], table)
        if nodes[n, 2]:
            depth += 1
            starts[depth], costs[depth], bounds[depth] = top, 0.0, 0.0
            for i in range(lo, hi):
                centres[top], served[top] = i, weights[i]
                top += 1
        else:
            depth -= 1
            costs[depth] += costs[depth + 1]
            bounds[depth] += bounds[depth + 1]
        start = starts[depth]
        if top - start > keep:
            own, own_weights = centres[start:top], served[start:top]
            judged = nodes[n, 1] - nodes[n, 0] <= judged_rows
            judges, votes = (rows[lo:hi], weights[lo:hi]) if judged else (own, own_weights)
            known = table_lo <= lo and hi <= table_hi
            if not (known or judged) and len(own) <= table.size:
                tabulate(space, own, table)
                known, table_hi = True, 0
            costs_of = table.space if known else space
            cost, bound = _reduce(
                costs_of, judges, votes, own, own_weights, keep, terms, state, rows[:0]
            )
            if judged:
                costs[depth], bounds[depth] = cost, max(bounds[depth], bound)
            top = start + keep
        if nodes[n, 3]:
            for at in range(start, top):
                in_pool[centres[at]] = True
    return top, costs[0], bounds[0]


def table_rows(metric: Metric, k: int) -> int:
    """The two lowest levels of merges measure each pair of a node's rows about one and a half
    times, and the others each pair of its centres over once."""
    return min(8 * k, _MOST_TABLE_ROWS) if metric.expense >= _LEAST_TABLE_EXPENSE else 0


def climb(
    metric: Metric, points: Points, weights: np.ndarray, node: Node, shape: Shape
) -> Survivors:
    """Run the whole subtree of a node. Omitted rows count in the splits and nowhere else."""
    space, size = metric.among(points), points.size
    table = Table.of(space, min(table_rows(metric, shape.k), node.size), metric.symmetric)
    nodes = _post_order(node.size, shape.k, shape.pool_rows, min(table.size, shape.judged_rows))
    nodes = np.hstack([nodes, np.searchsorted(points.positions, nodes[:, [0, 1, 4]] + node.lo)])
    state = new_state(min(size, max(shape.judged_rows, 4 * shape.k)), min(size, 4 * shape.k))
    centres, served, in_pool = np.empty(size, np.int64), np.empty(size), np.zeros(size, bool)
    count, cost, bound = _climb(
        space, np.arange(size), weights, nodes, shape.judged_rows,
        Terms.of(metric, shape.k), state, table, centres, served, in_pool,
    )  # fmt: skip
    return Survivors(
        points.take(centres[:count]), served[:count].copy(), cost, bound, points.take(in_pool)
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
    metric: Metric, left: Survivors, right: Survivors, node: Node, shape: Shape
) -> Survivors:
    """Merge without reading any rows. It keeps the guarantee only if `merges_hold` says so."""
    united = unite(left, right)
    if not united.centres.size:
        return united
    space, terms = metric.among(united.centres), Terms.of(metric, shape.k)
    return thin(united, *reverse_greedy(space, united.weights, 2 * shape.k, terms), node, shape)
