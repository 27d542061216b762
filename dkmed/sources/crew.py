"""Who goes through the parts of a table: a cluster's workers, or else this process's threads."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any

from dkmed.errors import UnseenInputError

PART_BYTES = 96 << 20  # that going through one part holds: a run of text, as cells and as numbers
_MOST_THREADS = 4  # each holds a piece, so this bounds the memory


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like a pool's map, but it takes only a few items ahead."""
    n_threads = min(os.cpu_count() or 1, _MOST_THREADS)
    running: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(n_threads) as pool:
        for item in items:
            running.append(pool.submit(copy_context().run, function, item))
            if len(running) > n_threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@dataclass
class Crew:
    """Those who will read the rows again, so that a copy here would be of no use to them."""

    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]] = on_threads


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def working_with(crew: Crew) -> Iterator[None]:
    """An outer crew stays."""
    before = _crew.set(_crew.get() or crew)
    try:
        yield
    finally:
        _crew.reset(before)


def has_crew() -> bool:
    return _crew.get() is not None


def on_crew(function: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Any]:
    """In order. Parts that the workers cannot see are read here."""
    done = 0
    with suppress(UnseenInputError):
        for answer in crew.map(function, parts) if (crew := _crew.get()) else ():
            done += 1
            yield answer
    yield from on_threads(function, parts[done:])
