"""Running on a `distributed` cluster."""

import asyncio
import pickle
import queue
import time
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import dask.config
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, Reschedule, get_worker

from dkmed._version import __version__
from dkmed.errors import ClusterError, InputError
from dkmed.options import Options
from dkmed.runtime.executor import Executor, Graph, own_memory_limit
from dkmed.runtime.memory import tasks_that_fit

_PAUSE_SHARE = 0.8  # of its memory limit, at which a worker stops taking tasks
_PATIENCE_MIDWAY = 6  # times the opening wait: a lost worker may be on its way back


def _nothing(_: Any) -> None:
    return None


def _scheduler_lost() -> ClusterError:
    return ClusterError(
        "the scheduler was lost, or it cancelled the job: start again, with checkpoint= to keep "
        "finished work."
    )


class Cluster(Executor):
    def __init__(self, options: Options, scheduler: Any) -> None:
        super().__init__(options)
        self.wait = parse_timedelta(dask.config.get("dkmed.wait", "10s"))
        self.kept: list[Future] = []
        self.owns_client = not isinstance(scheduler, Client)
        self.client = self._connect(scheduler) if self.owns_client else scheduler
        try:
            self._check_workers()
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
                f"cannot reach the scheduler at {address} ({cause}): "
                "check the address, and that `dask scheduler` is running."
            ) from None

    def _check_workers(self) -> None:
        if self.client.status != "running":
            raise ClusterError(
                f"the Dask client is {self.client.status}: pass one that is running."
            )
        try:
            self.client.wait_for_workers(1, timeout=self.wait)
        except TimeoutError:
            raise ClusterError(
                f"the cluster has no workers after {self.wait:g} s: start one with `dask worker`, "
                "or wait longer with DASK_DKMED__WAIT=5m."
            ) from None

        def version() -> str:  # local, so that it is sent whole and runs where dkmed is absent
            try:
                return __import__("dkmed").__version__
            except ImportError:
                return "not installed"

        workers = self.client.run(version, on_error="ignore")
        versions = {f"the worker {address}": found for address, found in workers.items()}
        versions["the scheduler"] = self.client.run_on_scheduler(version)  # it unpickles graphs
        for process, found in versions.items():
            if found != __version__:
                raise ClusterError(
                    f"dkmed is {found} on {process} but {__version__} here: install the "
                    "same version everywhere."
                )

    def reserve(self, held: int, task: int, driver: int = 0) -> None:
        tasks_that_fit(self.memory_limit or own_memory_limit(), held, 1, driver)
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [int(_PAUSE_SHARE * w["memory_limit"]) for w in workers if w["memory_limit"]]
        limit = min([*limits, self.memory_limit or 2**60])
        self.slots = min(tasks_that_fit(limit, held, task, whose="a worker"), 2**10)

    def count_threads(self) -> int:
        return max(1, self._live_threads())

    def _live_threads(self) -> int:
        with suppress(Exception):  # an unreachable scheduler counts as having no workers
            return sum(self.client.nthreads().values())
        return 0

    @staticmethod
    def stop_if_abandoned() -> None:
        worker = get_worker()
        if worker.state.tasks[worker.get_current_task()].state == "cancelled":
            raise Reschedule  # not an error, in case the scheduler wants the task again

    def _submit(self, graph: Graph, keys: list[Any]) -> list[Future]:
        if self.client.status != "running":
            raise _scheduler_lost()
        # Given a plain dict, Dask would hash every task, and all the data in them, to name it.
        layered = HighLevelGraph({"dkmed": graph}, {"dkmed": set()})  # type: ignore[dict-item]
        with warnings.catch_warnings():
            # Data in memory goes in a graph on purpose: scattered data dies with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self.client.get(layered, keys, sync=False)
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    "the metric or the data cannot be pickled for the cluster: pass ones that hold "
                    "no lock, open file or connection."
                ) from error

    def keep(self, graph: Graph, key: Hashable) -> Graph:
        self.kept += self._submit(graph, [key])
        return {}

    def compute(
        self, graph: Graph, keys: list[Any], watched: set[Any], on_done: Callable[[Any], None]
    ) -> list[Any]:
        # A future of a watched task itself would keep its result on the worker.
        marks = {(f"done-{key[0]}", *key[1:]): key for key in watched}
        graph = graph | {mark: Task(mark, _nothing, TaskRef(key)) for mark, key in marks.items()}
        futures = self._submit(graph, [*keys, *marks])
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(ended.put)
        try:
            for _ in futures:
                future = self._next(ended)
                if future.status in ("error", "cancelled"):
                    future.result()
                if future.key in marks:
                    on_done(marks[future.key])
                    future.release()
            return self.client.gather(futures[: len(keys)])
        except KilledWorker:
            raise ClusterError(
                "one task was running on several workers when they died: give the workers more "
                "memory, or lower memory_limit."
            ) from None
        except CancelledError:
            raise _scheduler_lost() from None
        finally:
            for future in futures:
                future.release()

    def _next(self, ended: "queue.SimpleQueue[Future]") -> Future:
        seen_a_worker = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return ended.get(timeout=1)
            if self._live_threads():
                seen_a_worker = time.monotonic()
            if time.monotonic() - seen_a_worker > _PATIENCE_MIDWAY * self.wait:
                raise ClusterError(
                    f"the cluster has had no workers for {_PATIENCE_MIDWAY * self.wait:g} s: start "
                    "some and run again, with checkpoint= to keep finished work."
                )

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
