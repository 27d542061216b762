"""The cheapest way to share out listed rows, by shortest paths among the clusters.

An arc from one cluster to another is the cheapest move of a row between them. One more node, the
*hub*, takes each cluster's quota, which lies within its bounds. A path carries demand from a node
with too much to one with too little, and the prices rise so that every row still sits where it is
cheapest. Rows may be split; with whole demands and bounds, and a demand of 1 each, none is.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.sizes.heaps import Pool, Queue, lower, meld, take_least, without_least
from dkmed.algorithms.sizes.problem import ROUNDING
from dkmed.simd.jit import helper, inline, kernel

_DONE, _STUCK, _FULL = range(3)
_SPARE_NODES = 2  # times those at the start, since a row that moves gets new ones


class _Rows(NamedTuple):
    """Row i has the places from i·width on."""

    labels: np.ndarray
    costs: np.ndarray  # for a unit of demand
    amounts: np.ndarray
    width: int


class _Arcs(NamedTuple):
    pool: Pool
    leaves: np.ndarray  # for each node of the pool: the place that its row would leave
    enters: np.ndarray
    table: np.ndarray  # hashed by both ends
    tails: np.ndarray
    heads: np.ndarray
    roots: np.ndarray
    lengths: np.ndarray  # the key of the root, or infinity
    following: np.ndarray  # the next arc from the same cluster
    firsts: np.ndarray  # by cluster
    used: np.ndarray  # nodes and arcs


class _Nodes(NamedTuple):
    prices: np.ndarray
    excess: np.ndarray
    quotas: np.ndarray
    least: np.ndarray
    most: np.ndarray
    queue: Queue
    before: np.ndarray  # on the shortest path
    by_arc: np.ndarray  # -1 to or from the hub
    seen: np.ndarray  # their count, and then those with a distance
    tiny: float
    haste: float
    nearest: np.ndarray  # one number: the least distance so far of a node with too little


@helper
def _arc(arcs: _Arcs, tail: int, head: int) -> int:
    mask = len(arcs.table) - 1
    at = (tail * 0x9E3779B1 + head) * 0x2545F491 >> 20 & mask
    while arcs.table[at] >= 0:
        arc = np.int64(arcs.table[at])
        if arcs.tails[arc] == tail and arcs.heads[arc] == head:
            return arc  # type: ignore[return-value]
        at = at + 1 & mask
    arc = arcs.table[at] = arcs.used[1]
    arcs.used[1] += 1
    arcs.tails[arc], arcs.heads[arc], arcs.roots[arc], arcs.lengths[arc] = tail, head, -1, np.inf
    arcs.following[arc], arcs.firsts[tail] = arcs.firsts[tail], arc
    return arc  # type: ignore[return-value]


@helper
def _renew(rows: _Rows, arcs: _Arcs, place: int) -> None:
    """The moves from a place that has just been filled or emptied."""
    pool, first, tail = arcs.pool, place - place % rows.width, np.int64(rows.labels[place])
    for other in range(first, first + rows.width):
        if rows.labels[other] < 0 or rows.labels[other] == tail:
            continue
        arc = _arc(arcs, tail, np.int64(rows.labels[other]))
        root = np.int64(arcs.roots[arc])
        if rows.amounts[place] > 0:
            node = arcs.used[0]
            arcs.used[0] += 1
            pool.keys[node], pool.child[node] = rows.costs[other] - rows.costs[place], -1
            arcs.leaves[node], arcs.enters[node] = place, other
            root = meld(pool, root, node)
        else:
            while root >= 0 and not rows.amounts[arcs.leaves[root]] > 0:
                root = without_least(pool, root)
        arcs.roots[arc], arcs.lengths[arc] = root, pool.keys[root] if root >= 0 else np.inf


@inline
def _reach(nodes: _Nodes, tail: int, head: int, arc: int, length: float) -> None:
    distances = nodes.queue.keys
    distance = distances[tail] + max(length + nodes.prices[head] - nodes.prices[tail], 0.0)
    if distance < min(distances[head], nodes.nearest[0]):
        if nodes.excess[head] < -nodes.tiny:
            nodes.nearest[0] = distance
        if distances[head] == np.inf:
            nodes.seen[0] += 1
            nodes.seen[nodes.seen[0]] = head
        nodes.before[head], nodes.by_arc[head] = tail, arc
        lower(nodes.queue, head, distance)


@helper
def _shortest_path(arcs: _Arcs, nodes: _Nodes, source: int) -> int:
    """To the nearest node that has too little, or -1. The prices then make its length zero."""
    queue, hub, target = nodes.queue, len(nodes.quotas), np.int64(-1)
    nodes.seen[0], nodes.seen[1], nodes.nearest[0] = 1, source, np.inf
    lower(queue, source, 0.0)
    while queue.items[0]:
        node = take_least(queue)
        if nodes.excess[node] < -nodes.tiny:
            target = node
            break
        arc = np.int64(-1 if node == hub else arcs.firsts[node])
        while arc >= 0:
            _reach(nodes, node, np.int64(arcs.heads[arc]), arc, arcs.lengths[arc])
            arc = np.int64(arcs.following[arc])
        for other in range(0 if node == hub else hub, hub + (node != hub)):
            if _room(nodes, node, other) > 0:
                _reach(nodes, node, other, np.int64(-1), 0.0)
    length, queue.items[0] = queue.keys[target] if target >= 0 else 0.0, 0
    for node in nodes.seen[1 : nodes.seen[0] + 1]:
        nodes.prices[node] += max(length - queue.keys[node], 0.0)
        queue.keys[node], queue.places[node] = np.inf, 0
    return target  # type: ignore[return-value]


@inline
def _room(nodes: _Nodes, tail: int, head: int) -> float:
    """Between a cluster and the hub."""
    if head == len(nodes.quotas):
        return nodes.most[tail] - nodes.quotas[tail]  # type: ignore[no-any-return]
    return nodes.quotas[head] - nodes.least[head]  # type: ignore[no-any-return]


@helper
def _push(rows: _Rows, arcs: _Arcs, nodes: _Nodes, source: int, target: int) -> float:
    """Along the path. Gives how much longer that is afterwards: 0 among ties, infinity if spent."""
    amount, node, longer = min(nodes.excess[source], -nodes.excess[target]), target, 0.0
    while node != source:
        tail, arc = nodes.before[node], nodes.by_arc[node]
        room = _room(nodes, tail, node) if arc < 0 else rows.amounts[arcs.leaves[arcs.roots[arc]]]
        amount, node = min(amount, room), tail
    nodes.excess[source] -= amount
    nodes.excess[target] += amount
    node = target
    while node != source:  # from the end, so that a move does not change the arcs still to come
        tail, arc = nodes.before[node], nodes.by_arc[node]
        if arc >= 0:
            length, move = arcs.lengths[arc], arcs.roots[arc]
            left, entered = np.int64(arcs.leaves[move]), np.int64(arcs.enters[move])
            was_empty = rows.amounts[entered] == 0
            rows.amounts[left] -= amount
            rows.amounts[entered] += amount
            if was_empty:
                _renew(rows, arcs, entered)
            if rows.amounts[left] == 0:
                _renew(rows, arcs, left)
            longer += abs(arcs.lengths[arc] - length)
        else:
            is_spent = amount == _room(nodes, tail, node)
            if node == len(nodes.quotas):
                nodes.quotas[tail] = nodes.most[tail] if is_spent else nodes.quotas[tail] + amount
            else:
                nodes.quotas[node] = nodes.least[node] if is_spent else nodes.quotas[node] - amount
            longer += np.inf if is_spent else 0.0
        node = tail
    return longer if min(nodes.excess[source], -nodes.excess[target]) > nodes.tiny else np.inf


@kernel
def _flow(rows: _Rows, arcs: _Arcs, nodes: _Nodes) -> int:
    for place in range(len(rows.amounts)):
        if rows.amounts[place] > 0:
            _renew(rows, arcs, place)
    n_nodes, source, quiet = len(nodes.excess), np.int64(0), 0
    room = len(arcs.leaves) - n_nodes * rows.width
    while quiet < n_nodes:  # in turn, so that neighbours' prices rise together
        source, quiet = (source + 1) % n_nodes, quiet + 1
        if nodes.excess[source] <= n_nodes * nodes.tiny:
            continue
        target, quiet = _shortest_path(arcs, nodes, source), 0
        if target < 0:
            return _STUCK
        enough = nodes.excess[source] - nodes.haste * min(
            nodes.excess[source], -nodes.excess[target]
        )
        while arcs.used[0] < room:
            longer = _push(rows, arcs, nodes, source, target)
            if longer == np.inf or (longer > 0 and nodes.excess[source] <= enough):
                break
        if arcs.used[0] >= room:
            return _FULL
    return _DONE


def quotas_at(
    prices: np.ndarray, loads: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """A price is above zero only where a cluster is full, and below only at its least."""
    return np.where(prices > 0, most, np.where(prices < 0, least, np.clip(loads, least, most)))


def _arcs_for(rows: _Rows, k: int) -> _Arcs:
    size = int((_SPARE_NODES * np.count_nonzero(rows.amounts) + 2 * k + 64) * rows.width)
    n_arcs = min(k * k, size)

    def whole(count: int) -> np.ndarray:
        return np.empty(count, np.int32)

    return _Arcs(
        Pool.of(size), whole(size), whole(size), np.full(2 << n_arcs.bit_length(), -1, np.int32),
        whole(n_arcs), whole(n_arcs), whole(n_arcs), np.empty(n_arcs), whole(n_arcs),
        np.full(k, -1, np.int32), np.zeros(2, np.int64),
    )  # fmt: skip


def cheapest_flow(
    labels: np.ndarray, costs: np.ndarray, amounts: np.ndarray, prices: np.ndarray,
    least: np.ndarray, most: np.ndarray, haste: float,
) -> np.ndarray | None:  # fmt: skip
    """Mends the amounts, which must lie where they are cheapest at these prices.

    Gives the new prices, or None if the lists leave no way to keep the bounds. With `haste`, a path
    carries that share of what it could even as it grows longer, so the way is not the cheapest.
    """
    rows, k = _Rows(labels.ravel(), costs.ravel(), amounts.ravel(), labels.shape[1]), len(prices)
    while True:
        loads = np.bincount(np.maximum(rows.labels, 0), rows.amounts, k)
        quotas = quotas_at(prices, loads, least, most)
        excess = np.append(loads - quotas, np.cumsum(quotas - loads)[-1])
        tiny = ROUNDING * float(max(loads.max(), abs(quotas).max()))
        tiny = min(tiny, float(amounts.max(initial=0) or np.inf) / (4 * k + 4))
        whole = np.zeros((3, k + 2), np.int64)
        paths = Queue.of(k + 1), whole[0], whole[1], whole[2]
        nodes = _Nodes(
            np.append(prices, 0), excess, quotas, least, most, *paths, tiny, haste, np.zeros(1)
        )
        outcome = _flow(rows, _arcs_for(rows, k), nodes)
        prices = nodes.prices[:k] - nodes.prices[k]
        # Rounding must not give a cluster with room the price of a full one.
        prices = np.clip(
            prices, np.where(quotas > least, 0, -np.inf), np.where(quotas < most, 0, np.inf)
        )
        if outcome != _FULL:
            return prices if outcome == _DONE else None
