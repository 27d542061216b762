"""Choose the executor: the given scheduler, else Dask's active client, else threads."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dkmed.options import Options
from dkmed.runtime.executor import Executor, Threads


def _active_client() -> Any:
    if "distributed" in sys.modules:  # else there can be none, and importing it is slow
        from distributed import default_client

        with suppress(ValueError):
            return default_client()
    return None


@contextmanager
def open_executor(options: Options) -> Iterator[Executor]:
    executor: Executor
    scheduler = _active_client() if options.scheduler is None else options.scheduler
    if scheduler is None:
        executor = Threads(options)
    else:
        from dkmed.runtime.cluster import Cluster

        executor = Cluster(options, scheduler)
    try:
        yield executor
    finally:
        executor.close()
