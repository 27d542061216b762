"""A call that is itself a task on a Dask worker, and so has one of its threads and no more."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from distributed import Client, Worker, default_client, get_worker, rejoin, secede

from dkmed.options import Options
from dkmed.runtime.limits import PROCESS_BYTES, memory_ceiling
from dkmed.runtime.workers import usable_memory


def users_client() -> Client | None:
    """Dask's active client, unless it is the one that a worker makes for its tasks."""
    with suppress(ValueError):
        if not (client := default_client()).id.startswith("Client-worker-"):
            return client
    return None


def hosting_worker() -> Worker | None:
    with suppress(ValueError):
        return get_worker()
    if users_client() is not None:
        return None
    # Dask does not know a thread that a task has started.
    return next((worker for worker in Worker._instances if worker.status.name == "running"), None)


def share_of(worker: Worker, options: Options) -> Options:
    """One thread and its part of the worker's memory, unless the user asked for a number."""
    usable = usable_memory(worker.memory_manager.memory_limit, memory_ceiling().size)
    share = PROCESS_BYTES + (usable - PROCESS_BYTES) // worker.state.nthreads
    return replace(
        options,
        n_jobs=max(1, options.n_jobs or 1),
        memory_limit=min(options.memory_bytes or share, usable),
    )


@contextmanager
def lending_thread() -> Iterator[None]:
    """Let the worker run other tasks meanwhile, since they may be the ones that we wait for."""
    with ExitStack() as stack:
        with suppress(ValueError, KeyError, AttributeError):  # no thread of its pool, or lent
            secede()
            stack.callback(rejoin)
        yield


@contextmanager
def driving(worker: Worker) -> Iterator[None]:
    """A lent thread may start another fit, so admit only as many as have a share of the memory."""
    places = vars(worker).setdefault("dkmed_places", threading.Semaphore(worker.state.nthreads))
    if not places.acquire(blocking=False):
        with lending_thread():
            places.acquire()
    try:
        yield
    finally:
        places.release()
