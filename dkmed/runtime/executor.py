"""Where task graphs run: on this process's threads, or on a Dask cluster."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import dask.threaded
from dask.system import CPU_COUNT

from dkmed.algorithms.sharing import MOST_PIECES
from dkmed.options import Options
from dkmed.runtime.background import in_background
from dkmed.runtime.gate import Gate
from dkmed.runtime.limits import free_memory, least_limit, own_memory_limit, tasks_that_fit

Graph = dict[Hashable, Any]
MOST_THREADS = 512  # for which tasks are cut; more would make the scheduler the slowest part


class Executor(ABC):
    slots: int = 1  # tasks that one process may run at once
    cores: int | None = None  # of those, the most that compute at once, if that is fewer
    own_room = 0  # the bytes that this process has left, beside what was reserved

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

    def expected_threads(self) -> int:
        """With those that are on their way."""
        return self.count_threads()

    @abstractmethod
    def count_helpers(self) -> int:
        """The threads for the search's large blocks; 0 if `pool` does them as well."""

    def gate(self) -> Gate:
        return Gate(self.slots, self.stop_if_abandoned, self.cores)

    @abstractmethod
    def stop_if_abandoned(self) -> None:
        """Called by tasks between blocks. Raises if their result is no longer wanted."""

    @abstractmethod
    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        """The values of `keys`. Calls `on_done` with each watched key as its task ends."""

    @abstractmethod
    def compute_in_task(self, graph: Graph, keys: list[Any]) -> list[Any]:
        """Called by a task, while other threads are idle."""

    @abstractmethod
    def keep(self, graphs: dict[Any, Graph]) -> list[Graph]:
        """Start on each key's graph. Gives graphs for those keys that are cheap in every pass."""

    @abstractmethod
    def spare_bytes(self) -> int:
        """What is left for keeping rows, in all processes, beside what was reserved."""

    def own_spare_bytes(self) -> int:
        """The same, for this process and its children. A cluster's workers may share its memory."""
        return 0

    def on_each_worker(self, function: Callable[[], None]) -> None:  # noqa: B027
        """In the other processes that there are now. An error of one is raised here."""

    def expect_waiting(self) -> None:  # noqa: B027
        """Tasks will spend time on a distant store. A cluster's threads are not ours to add to."""

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)


class Threads(Executor):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.closing = threading.Event()
        self.fitting = 0
        self.loaders = self.workers = self.pool

    def reserve(self, held: int, task: int, driver: int = 0) -> None:
        limit = self.memory_limit or own_memory_limit()
        self.fitting = tasks_that_fit(limit, held, task, driver)
        self.slots = min(self.own_threads, self.fitting)
        self.own_room = min(limit - least_limit(held, self.slots * task, driver), free_memory())
        if self.loaders is self.pool:  # a later call leaves it to the gate to let fewer tasks in
            self.loaders = ThreadPoolExecutor(self.slots, thread_name_prefix="dkmed-read")
            self.pool = self.workers = ThreadPoolExecutor(self.slots, thread_name_prefix="dkmed")

    def expect_waiting(self) -> None:
        self.cores, self.slots = self.slots, min(2 * self.slots, self.fitting)
        self.workers = ThreadPoolExecutor(self.slots, thread_name_prefix="dkmed")

    def keep(self, graphs: dict[Any, Graph]) -> list[Graph]:
        return in_background(graphs, self.loaders, self.slots)

    def spare_bytes(self) -> int:
        return self.own_room

    own_spare_bytes = spare_bytes

    def count_threads(self) -> int:
        return self.slots

    def count_helpers(self) -> int:
        return self.slots * (self.slots > MOST_PIECES)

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
        return list(dask.threaded.get(graph, keys, pool=self.workers, callbacks=callbacks))

    def compute_in_task(self, graph: Graph, keys: list[Any]) -> list[Any]:
        return list(dask.threaded.get(graph, keys, pool=self.loaders))

    def close(self) -> None:
        self.closing.set()
        self.loaders.shutdown(cancel_futures=True)
        self.workers.shutdown(cancel_futures=True)
        super().close()
