"""Where a pass has far fewer blocks than threads, its tasks send distances out in turn."""

import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.sending import sending_to
from dkmed.runtime.executor import Graph
from dkmed.runtime.tasks import Job


def _piece(job: Job, function: Callable[..., Any], shared: Any, piece: Any) -> Any:
    """It passes no gate, since the task that waits for it may hold the only place."""
    return function(job.metric, shared, piece)


class FanOut(NamedTuple):
    threads: int  # that each task may count on
    compute: Callable[[Graph, list[Any]], list[Any]]  # from within a task
    job_key: Any
    job_graph: Graph

    def count_helpers(self) -> int:
        return self.threads

    def share(self, function: Callable[..., Any], shared: Any, pieces: list[Any]) -> list[Any]:
        name = f"{function.__name__}-{uuid.uuid4().hex}"
        held = (f"shared-{name}", 0)
        graph = self.job_graph | {held: DataNode(held, shared)}
        for i, piece in enumerate(pieces):
            given = TaskRef(self.job_key), function, TaskRef(held), DataNode(None, piece)
            graph[name, i] = Task((name, i), _piece, *given)
        return self.compute(graph, [(name, i) for i in range(len(pieces))])


def fanning_out(helpers: FanOut, function: Callable[..., Any], *arguments: Any) -> Any:
    with sending_to(helpers):
        return function(*arguments)
