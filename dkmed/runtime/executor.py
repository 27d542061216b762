"""Where task graphs run: on this process's threads, or on a Dask cluster."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import dask.threaded
from dask.system import CPU_COUNT

from dkmed.options import Options
from dkmed.runtime.limits import own_memory_limit
from dkmed.runtime.memory import tasks_that_fit

Graph = dict[Hashable, Any]


class Executor(ABC):
    slots: int = 1  # tasks that one process may run at once

    def __init__(self, options: Options) -> None:
        jobs = options.n_jobs or -1
        self.own_threads = int(jobs if jobs > 0 else max(1, CPU_COUNT + 1 + jobs))
        self.memory_limit = options.memory_bytes
        # For the driver's own work between passes.
        self.pool = ThreadPoolExecutor(self.own_threads, thread_name_prefix="dkmed")

    @abstractmethod
    def reserve(self, held: int, task: int, driver: int = 0) -> None:
        """Set `slots` for tasks of so many bytes, or refuse the job."""

    @abstractmethod
    def count_threads(self) -> int:
        """In all processes, now."""

    @abstractmethod
    def stop_if_abandoned(self) -> None:
        """Called by tasks between blocks. Raises if their result is no longer wanted."""

    @abstractmethod
    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        """The values of `keys`. Calls `on_done` with each watched key as its task ends."""

    def keep(self, graph: Graph, key: Hashable) -> Graph:
        """A graph for the same key, which is cheap to use in pass after pass."""
        return graph

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)


class Threads(Executor):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.closing = threading.Event()

    def reserve(self, held: int, task: int, driver: int = 0) -> None:
        fitting = tasks_that_fit(self.memory_limit or own_memory_limit(), held, task, driver)
        self.slots = min(self.own_threads, fitting)
        self.pool = ThreadPoolExecutor(self.slots, thread_name_prefix="dkmed")

    def count_threads(self) -> int:
        return self.slots

    def stop_if_abandoned(self) -> None:
        if self.closing.is_set():
            raise CancelledError

    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        def after_task(key: Any, *_: Any) -> None:
            if key in watched:
                on_done(key)

        callbacks = [(None, None, None, after_task, None)]
        return list(dask.threaded.get(graph, keys, pool=self.pool, callbacks=callbacks))

    def close(self) -> None:
        self.closing.set()
        super().close()
