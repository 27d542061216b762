"""Running on a `distributed` cluster."""

import asyncio
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import dask.config
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, Reschedule, get_client, get_worker
from distributed.scheduler import NoWorkerError

from dkmed.algorithms.sharing import MOST_PIECES
from dkmed.errors import ClusterError, InputError, UserError
from dkmed.options import Options
from dkmed.runtime.executor import MOST_THREADS, Executor, Graph
from dkmed.runtime.gate import Gate
from dkmed.runtime.limits import free_memory, least_limit, own_memory_limit, tasks_that_fit
from dkmed.runtime.nested import hosting_worker, lending_thread
from dkmed.runtime.waiting import Waiting
from dkmed.runtime.workers import Capacity, Workers, room_on_this_worker

_SECONDS_BETWEEN_LOOKS = 1  # at the workers; each look is a request to the scheduler
_KEPT_SHARE = 0.75  # kept rows are spread unevenly, and those at a task's border are copied
_MOST_SLOTS = 2**10  # more than any worker has threads


def _nothing(_: Any) -> None:
    return None


async def _in_a_thread(function: Callable[[], None]) -> None:
    await asyncio.to_thread(function)  # a worker's loop must not wait for storage


def _scheduler_lost() -> ClusterError:
    return ClusterError(
        "the scheduler was lost, or it cancelled the job",
        "start again. A fit that has a checkpoint goes on from its finished work",
    )


def _submit(client: Client, graph: Graph, keys: list[Any]) -> list[Future]:
    # Given a plain dict, Dask would hash every task, and all the data in them, to name it.
    layered = HighLevelGraph({"dkmed": graph}, {"dkmed": set()})  # type: ignore[dict-item]
    with warnings.catch_warnings():
        # Data in memory goes in a graph on purpose: scattered data dies with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            return client.get(layered, keys, sync=False)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                "the metric or the data cannot be pickled for the cluster",
                "pass ones that hold no lock, open file or connection",
            ) from error


class Cluster(Executor):
    def __init__(self, options: Options, scheduler: Any) -> None:
        super().__init__(options)
        if getattr(scheduler, "asynchronous", False):
            raise ClusterError(
                "dkmed would block the event loop of this asynchronous Dask client",
                "call it in a thread, as in `await asyncio.to_thread(model.fit, X)`",
            )
        self.wait = parse_timedelta(dask.config.get("dkmed.wait", "10s"))
        self.kept: list[Future] = []
        self.needs: tuple[int, int] | None = None  # the bytes that a worker holds, and a task's
        self.owns_client = not isinstance(scheduler, Client)
        self.client = self._connect(scheduler) if self.owns_client else scheduler
        try:
            if self.client.status != "running":
                raise ClusterError(
                    f"the Dask client is {self.client.status}", "pass one that is running"
                )
            self.workers = Workers(self.client)
            self.waiting = Waiting(self.client, self.wait, bool(options.verbose))
        except BaseException:
            self.close()
            raise

    def _connect(self, scheduler: Any) -> Client:
        address = getattr(scheduler, "scheduler_address", scheduler)
        if not isinstance(address, str) or ":" not in address:
            raise InputError(
                "scheduler must be a Client or an address such as tcp://host:8786, not "
                f"{scheduler!r}."
            )
        try:
            return Client(scheduler, timeout=self.wait, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = (str(error) or "no answer").splitlines()[0]
            raise ClusterError(
                f"cannot reach the scheduler at {address} ({cause})",
                "check the address, and that `dask scheduler` is running",
            ) from None

    def capacities(self) -> list[Capacity]:
        """Of the live workers, of which there is at least one: this waits for it."""
        while not (found := self._look()):
            # An adaptive cluster starts a worker only for a task.
            key = f"wake-{uuid.uuid4().hex}"
            self.compute({key: Task(key, int)}, [key], set(), _nothing)
        return found

    def reserve(self, held: int, task: int, driver: int = 0) -> None:
        beside = task if hosting_worker() else 1  # a driver on a worker lends its thread to tasks
        limit = self.memory_limit or own_memory_limit()
        tasks_that_fit(limit, held, beside, driver)
        self.own_room = min(limit - least_limit(held, beside, driver), free_memory())
        self.needs, self.slots = (held, task), _MOST_SLOTS
        self.capacities()

    def count_threads(self) -> int:
        return max(1, sum(worker.threads for worker in self._look()))

    def expected_threads(self) -> int:
        threads = [worker.threads for worker in self._look()] or [1]
        coming = self.waiting.workers_wanted() * max(threads)
        return max(sum(threads), int(min(coming, MOST_THREADS)))

    def count_helpers(self) -> int:
        threads = self.expected_threads()
        return threads * (threads >= min(self.own_threads, MOST_PIECES))

    def gate(self) -> Gate:
        room_here = partial(room_on_this_worker, self.memory_limit, *self.needs or (0, 1))
        return Gate(self.slots, self.stop_if_abandoned, room_here=room_here)

    def on_each_worker(self, function: Callable[[], None]) -> None:
        for answer in self.client.run(_in_a_thread, function, on_error="return").values():
            if isinstance(answer, UserError):  # any other comes from a worker that is leaving
                raise answer

    def _look(self) -> list[Capacity]:
        """The live workers. Refuses the job if one of them cannot do its part."""
        found = list(self.workers.live().values())
        self.waiting.note(bool(found))
        if found and self.needs:
            limit = min(worker.memory for worker in found)
            limit = min(limit, self.memory_limit or limit)
            self.slots = min(self.slots, tasks_that_fit(limit, *self.needs, whose="a worker"))
        return found

    @staticmethod
    def stop_if_abandoned() -> None:
        worker = get_worker()
        if worker.state.tasks[worker.get_current_task()].state == "cancelled":
            raise Reschedule  # not an error, in case the scheduler wants the task again

    @staticmethod
    def compute_in_task(graph: Graph, keys: list[Any]) -> list[Any]:
        Cluster.stop_if_abandoned()
        client = get_client()
        futures = _submit(client, graph, keys)
        with lending_thread():
            return client.gather(futures)

    def _submit(self, graph: Graph, keys: list[Any]) -> list[Future]:
        if self.client.status != "running":
            raise _scheduler_lost()
        return _submit(self.client, graph, keys)

    def keep(self, graphs: dict[Any, Graph]) -> list[Graph]:
        if graphs:
            whole = {key: task for graph in graphs.values() for key, task in graph.items()}
            self.kept += self._submit(whole, list(graphs))
        return [{} for _ in graphs]

    def spare_bytes(self) -> int:
        held, task = self.needs or (0, 0)
        spare = 0
        for threads, memory in self.capacities():
            limit = min(memory, self.memory_limit or memory)
            spare += max(0, limit - least_limit(held, min(threads, self.slots) * task, 0))
        return int(_KEPT_SHARE * spare)

    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        # A future of a watched task itself would keep its result on the worker.
        marks = {(f"done-{key[0]}", *key[1:]): key for key in watched}
        graph = graph | {mark: Task(mark, _nothing, TaskRef(key)) for mark, key in marks.items()}
        futures = self._submit(graph, [*keys, *marks])
        try:
            with lending_thread():
                for future in self._as_they_end(futures):
                    if future.status == "error":
                        self._look()  # a newcomer without dkmed fails with a less helpful error
                    if future.status in ("error", "cancelled"):
                        future.result()
                    if future.key in marks:
                        on_done(marks[future.key])
                        future.release()
                return self.client.gather(futures[: len(keys)])
        except NoWorkerError:
            raise ClusterError(
                "the scheduler gave up waiting for workers",
                "start some, or raise its distributed.scheduler.no-workers-timeout",
            ) from None
        except KilledWorker:
            raise ClusterError(
                "one task was running on several workers when they died",
                "give the workers more memory, or lower `memory_limit`",
            ) from None
        except CancelledError:
            raise _scheduler_lost() from None
        finally:
            for future in futures:
                future.release()

    def _as_they_end(self, futures: list[Future]) -> Iterator[Future]:
        """And meanwhile keep an eye on the workers that come and go."""
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        left, looked = len(futures), time.monotonic()
        while left:
            with suppress(queue.Empty):
                yield ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
                left -= 1
            if time.monotonic() - looked >= _SECONDS_BETWEEN_LOOKS:
                self._look()
                looked = time.monotonic()

    def close(self) -> None:
        super().close()
        for future in self.kept:
            future.release()
        if self.owns_client:
            self.client.close()
        elif self.client.status == "running":
            # A release takes two turns of the client's loop. The next graph, such as lazy labels
            # on the same collection, could overtake it and strand tasks on the scheduler.
            self.client.sync(asyncio.sleep, 0)
