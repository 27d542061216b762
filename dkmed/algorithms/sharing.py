"""Work that the driver shares among its threads. No result depends on how it was shared."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from dkmed.metrics.space import Space

_LEAST_FEATURES = 2**24  # in a piece: far more work than handing it to a thread
MOST_PIECES = 8


class _Own(threading.local):
    """Only the thread that opened the pool sees it, so the pool's own tasks never wait for it."""

    pool: Executor | None = None
    work = 0


_own = _Own()


@contextmanager
def sharing(pool: Executor | None) -> Iterator[None]:
    """Let `spread` use the pool, in calls from this thread."""
    outer, _own.pool = _own.pool, pool
    try:
        yield
    finally:
        _own.pool = outer


def spread(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    pool, items = _own.pool, list(items)
    return list((pool.map if pool and len(items) > 1 else map)(function, items))


def alongside(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """Start it while this thread does other work. Gives a function that waits for its value."""
    if _own.pool:
        return _own.pool.submit(function, *arguments).result
    value = function(*arguments)
    return lambda: value


def note_work(space: Space, distances: int) -> None:
    _own.work += distances * space.expense


def work_done() -> int:
    """In Euclidean columns: all that this thread has noted, whoever then did it."""
    return _own.work


def pieces(count: int, space: Space, distances: int, step: int = 1) -> list[tuple[int, int]]:
    """Ranges that cover `count` items: more for more distances, and one if there is no pool."""
    note_work(space, distances)
    worth = distances * (space.expense + 8) // _LEAST_FEATURES if _own.pool else 1
    parts = 2 ** (max(1, min(worth, MOST_PIECES)).bit_length() - 1)
    size = max(1, -(-count // (parts * step))) * step
    return [(lo, min(lo + size, count)) for lo in range(0, count, size)]
