"""Choose the executor: the given scheduler, else Dask's active client, else threads.

Inside a Dask task the default is that task's own thread, as the worker's others have work too.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from dkmed.options import Options
from dkmed.runtime.executor import Executor, Threads
from dkmed.sources.base import Source


def _is_persisted(source: Source) -> bool:
    """Whether its graph needs results that only a cluster has."""
    graph = source.graph("rows", 0, source.n_rows)
    return any(key not in graph for task in graph.values() for key in task.dependencies)


def uses_a_cluster(options: Options) -> bool:
    """It contacts none."""
    if options.scheduler is not None or "distributed" not in sys.modules:
        return options.scheduler is not None
    from dkmed.runtime import nested

    return not nested.hosting_worker() and nested.users_client() is not None


@contextmanager
def open_executor(options: Options, *sources: Source | None) -> Iterator[Executor]:
    scheduler = options.scheduler
    with ExitStack() as stack:
        if "distributed" in sys.modules:  # else there is no client or worker, and it loads slowly
            from distributed import get_client

            from dkmed.runtime import nested

            if worker := nested.hosting_worker():
                options = nested.share_of(worker, options)
                if scheduler is None and any(_is_persisted(s) for s in sources if s is not None):
                    scheduler = get_client()
                if scheduler is not None:
                    stack.enter_context(nested.driving(worker))
            elif scheduler is None:
                scheduler = nested.users_client()
        if scheduler is None:
            yield stack.enter_context(closing(Threads(options)))
        else:
            from dkmed.runtime.cluster import Cluster

            yield stack.enter_context(closing(Cluster(options, scheduler)))
