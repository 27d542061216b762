"""Lets a cluster's workers go through the parts of a table, before a fit or after it."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.options import Options
from dkmed.runtime.connect import open_executor, uses_a_cluster
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.gate import Gate
from dkmed.sources.crew import PART_BYTES, Crew, working_with

_PARTS_PER_THREAD = 16  # in one graph, since the driver holds all their answers


def read_part(gate: Gate, function: Callable[[Any], Any], part: Any) -> Any:
    with gate.admitted():
        return function(part)


def _each(
    executor: Executor, function: Callable[[Any], Any], parts: Sequence[Any]
) -> Iterator[Any]:
    done = 0
    while done < len(parts):
        some = parts[done : done + _PARTS_PER_THREAD * executor.expected_threads()]
        name, done = f"read_part-{uuid.uuid4().hex}", done + len(some)
        gate, work = (f"gate-{name}", 0), (f"work-{name}", 0)
        graph: Graph = {gate: DataNode(gate, executor.gate()), work: DataNode(work, function)}
        for i, part in enumerate(some):
            graph[name, i] = Task((name, i), read_part, TaskRef(gate), TaskRef(work), part)
        keys = [(name, i) for i in range(len(some))]
        yield from executor.compute(graph, keys, set(), lambda _: None)


@contextmanager
def reading_on(options: Options, executor: Executor | None = None) -> Iterator[None]:
    """Without an executor, the cluster is contacted only if a table turns out to need it."""
    with ExitStack() as stack:

        @cache
        def connected() -> Executor:
            own = stack.enter_context(open_executor(options))
            own.reserve(0, PART_BYTES)
            return own

        if uses_a_cluster(options):
            crew = Crew(lambda *work: _each(executor or connected(), *work))
            stack.enter_context(working_with(crew))
        yield
