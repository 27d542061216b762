"""Results that threads work out ahead of the tasks that want them, and then keep."""

import threading
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import dask.local
import dask.threaded
from dask.task_spec import DataNode, Task

Graph = dict[Any, Any]


class _Once:
    """Whichever thread asks first does the work."""

    def __init__(self, work: Callable[[], dict[Any, Any]]) -> None:
        self.work, self.lock = work, threading.Lock()
        self.values: dict[Any, Any] | None = None
        self.error: Exception | None = None

    def finish(self) -> None:
        with self.lock:
            if self.values is None and self.error is None:
                try:
                    self.values = self.work()
                except Exception as error:
                    self.error = error

    def value(self, key: tuple[Any]) -> Any:
        self.finish()
        if self.values is None:
            raise self.error or RuntimeError
        return self.values[key[0]]


def in_background(graphs: dict[Any, Graph], pool: Executor, threads: int) -> list[Graph]:
    """For each key and the graph that gives it, a graph that only waits for its value."""
    whole = {key: task for graph in graphs.values() for key, task in graph.items()}
    if all(isinstance(task, DataNode) for task in whole.values()):
        return list(graphs.values())

    def start(
        graph: Graph, keys: list[Any], get: Callable[..., Any], **options: Any
    ) -> list[Graph]:
        once = _Once(lambda: dict(zip(keys, get(graph, keys, **options), strict=True)))
        pool.submit(once.finish)
        return [{key: Task(key, once.value, (key,))} for key in keys]

    if len(whole) < sum(map(len, graphs.values())):  # they share tasks, which should run once
        return start(whole, list(graphs), dask.threaded.get, num_workers=threads)
    return [start(graph, [key], dask.local.get_sync)[0] for key, graph in graphs.items()]
