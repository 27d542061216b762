"""Heaps in flat arrays, for kernels: many that share a pool of nodes, and one queue."""

from typing import NamedTuple

import numpy as np

from dkmed.simd.jit import helper, inline


class Pool(NamedTuple):
    """Nodes of pairing heaps. A heap is known by its least node, and -1 is empty."""

    keys: np.ndarray
    child: np.ndarray
    sibling: np.ndarray

    @classmethod
    def of(cls, size: int) -> "Pool":
        return cls(np.empty(size), np.empty(size, np.int32), np.empty(size, np.int32))


@inline
def meld(pool: Pool, one: int, other: int) -> int:
    """On a tie, the first leads."""
    if one < 0 or other < 0:
        return max(one, other)
    if pool.keys[other] < pool.keys[one]:
        one, other = other, one
    pool.sibling[other], pool.child[one] = pool.child[one], other
    return one


@helper
def without_least(pool: Pool, root: int) -> int:
    node, paired = np.int64(pool.child[root]), np.int64(-1)
    while node >= 0:
        other = np.int64(pool.sibling[node])
        following = np.int64(pool.sibling[other]) if other >= 0 else other
        node = meld(pool, node, other)
        pool.sibling[node], paired, node = paired, node, following
    while paired >= 0:
        following = np.int64(pool.sibling[paired])
        node, paired = meld(pool, paired, node), following
    return node  # type: ignore[return-value]


class Queue(NamedTuple):
    """A binary heap of items by their keys, which may fall."""

    keys: np.ndarray  # by item
    items: np.ndarray  # from place 1 on; place 0 holds their count
    places: np.ndarray  # by item; 0 if it is not queued

    @classmethod
    def of(cls, size: int) -> "Queue":
        return cls(np.full(size, np.inf), np.zeros(size + 1, np.int64), np.zeros(size, np.int64))


@inline
def lower(queue: Queue, item: int, key: float) -> None:
    keys, items, places = queue
    if not places[item]:
        items[0] += 1
        places[item] = items[0]
    at, keys[item] = places[item], key
    while at > 1 and keys[items[at >> 1]] > key:
        items[at] = items[at >> 1]
        places[items[at]], at = at, at >> 1
    items[at], places[item] = item, at


@inline
def take_least(queue: Queue) -> int:
    keys, items, places = queue
    least, item, at = items[1], items[items[0]], 1
    items[0] -= 1
    while 2 * at <= items[0]:
        child = 2 * at + (2 * at < items[0] and keys[items[2 * at + 1]] < keys[items[2 * at]])
        if keys[items[child]] >= keys[item]:
            break
        items[at] = items[child]
        places[items[at]], at = at, child
    items[at], places[item] = item, at
    places[least] = 0
    return least  # type: ignore[no-any-return]
