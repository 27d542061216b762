"""A cluster's workers: what each can take on, and whether it has our version."""

from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import Client, get_worker
from distributed.comm import get_address_host

from dkmed._version import __version__
from dkmed.errors import ClusterError
from dkmed.runtime.limits import Ceiling, memory_ceiling, tasks_that_fit

_PAUSE_SHARE = 0.8  # of its memory limit, at which a worker stops taking tasks


class Capacity(NamedTuple):
    threads: int
    memory: int  # the bytes that the whole process may use


def usable_memory(dask_limit: int | None, ceiling: int) -> int:
    """Dask's own limit may be off, or may have missed a nested cgroup."""
    return int(_PAUSE_SHARE * min(dask_limit or ceiling, ceiling))


def _limits(dask_worker: Any) -> tuple[int | None, Ceiling]:
    return dask_worker.memory_manager.memory_limit, memory_ceiling()


def room_on_this_worker(memory_limit: int | None, held: int, task: int) -> int:
    """In tasks. The driver knows better who shares a cgroup, but only once it has looked."""
    dask_limit, ceiling = _limits(get_worker())
    usable = usable_memory(dask_limit, ceiling.size)
    return tasks_that_fit(min(usable, memory_limit or usable), held, task, whose="a worker")


def _check_version(found: str, process: str) -> None:
    if found != __version__:
        raise ClusterError(
            f"dkmed is {found} on {process} but {__version__} here",
            "install the same version everywhere",
        )


class Workers:
    def __init__(self, client: Client) -> None:
        def version() -> str:  # local, so that it is sent whole and runs where dkmed is absent
            try:
                return __import__("dkmed").__version__
            except ImportError:
                return "not installed"

        self.client, self.version = client, version
        self.limits: dict[str, tuple[int | None, Ceiling]] = {}
        _check_version(client.run_on_scheduler(version), "the scheduler")  # it unpickles graphs

    def live(self) -> dict[str, Capacity]:
        """By address. Refuses a newcomer that has another version."""
        threads: dict[str, int] = {}
        with suppress(Exception):  # an unreachable scheduler counts as having no workers
            threads = self.client.nthreads()
        if new := [address for address in threads if address not in self.limits]:
            for address, found in self._ask(new, self.version).items():
                _check_version(found, f"the worker {address}")
            self.limits |= self._ask(new, _limits)
        limits = {address: self.limits[address] for address in threads if address in self.limits}
        sharers = Counter((get_address_host(at), ceiling) for at, (_, ceiling) in limits.items())
        capacities = {}
        for address, (dask_limit, ceiling) in limits.items():
            parts = sharers[get_address_host(address), ceiling] if ceiling.cgroup else 1
            memory = usable_memory(dask_limit, ceiling.size // parts)
            capacities[address] = Capacity(threads[address], memory)
        return capacities

    def _ask(self, addresses: list[str], question: Any) -> dict[str, Any]:
        with suppress(OSError):  # the scheduler is lost, which the tasks will report
            return self.client.run(question, workers=addresses, on_error="ignore")
        return {}
