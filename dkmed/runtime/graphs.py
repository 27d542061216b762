"""Turns passes into Dask graphs: a task for each run of blocks, and a tree that combines them."""

import uuid
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.nodes import Node
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.feed import Feed
from dkmed.runtime.tasks import (
    Gate,
    Job,
    Part,
    combine_task,
    finish_task,
    fold_task,
    parts_task,
    shared_task,
)

_TASKS_PER_THREAD = 64  # in one graph, which bounds the driver's and the scheduler's memory
_OUTPUTS_PER_THREAD = 4  # that the driver holds at once, each with a value for every row

Advance = Callable[[float], None]


def _runs(parts: list[Part], most_rows: int) -> Iterator[list[Part]]:
    """Neighbours that span at most so many rows. A larger part is alone."""
    run: list[Part] = []
    for part in parts:
        if run and part.node.hi - run[0].node.lo > most_rows:
            yield run
            run = []
        run.append(part)
    if run:
        yield run


class _Draft:
    """One graph whose tasks read these nodes."""

    def __init__(self, job: TaskRef, feeds: list[Feed | None], nodes: list[Node]) -> None:
        self.token = uuid.uuid4().hex  # a reused key could return another fit's result
        self.graph: Graph = {}
        self.job = job
        self.inputs = [feed.add(self.graph, nodes) if feed else {} for feed in feeds]
        self.rows: dict[Any, int] = {}  # that each reading task works on

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self.token}", len(self.graph))
        self.graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def hold(self, value: Any) -> TaskRef:
        key = (f"pass-{self.token}", len(self.graph))
        self.graph[key] = DataNode(key, value)
        return TaskRef(key)

    def read(self, name: str, task: Callable[..., Any], held: TaskRef, node: Node) -> TaskRef:
        """Add `task(job, held, rows, weights, node)`."""
        inputs = (refs.get(node) for refs in self.inputs)
        ref = self.add(name.lower().replace(" ", "_"), task, self.job, held, *inputs, node)
        self.rows[ref.key] = node.size
        return ref


class Graphs:
    def __init__(self, feeds: list[Feed | None], executor: Executor, task_rows: int) -> None:
        """`feeds` are those of the rows and of the weights."""
        self.feeds, self.executor, self.task_rows = feeds, executor, task_rows

    def publish(self, job: Job) -> None:
        """For the tasks of all later graphs."""
        executor = self.executor
        self.job = job._replace(
            gate=Gate(executor.slots, executor.stop_if_abandoned, executor.cores)
        )
        self._job_key = key = (f"job-{uuid.uuid4().hex}", 0)
        (self._job_graph,) = self.executor.keep({key: {key: DataNode(key, self.job)}})

    def fold(self, parts: list[Part], advance: Advance) -> Iterator[tuple[Part, list[Any]]]:
        """Each part, with the result of each of its passes."""
        parts = sorted(parts, key=lambda part: part.node)
        graph_rows = self.task_rows * _TASKS_PER_THREAD * max(self.executor.count_threads(), 4)
        for some in _runs([part for part in parts if self.fits_a_task(part)], graph_rows):
            yield from zip(some, self._fold_small(some, advance), strict=True)
        for some in _runs([part for part in parts if not self.fits_a_task(part)], graph_rows):
            if (first := some[0]).node.size > graph_rows:  # and so alone in its run
                folded = self._fold_in_turns(first, first.node, graph_rows, advance)
                yield first, finish_task(first.steps, folded)
            else:
                yield from zip(some, self._fold_large(some, advance), strict=True)

    def apply(
        self, name: str, nodes: list[Node], task: Callable[..., Any], shared: Any, advance: Advance
    ) -> Iterator[Any]:
        """Yield `task(job, shared, rows, weights, node)` for each node, a few at a time."""
        waiting = iter(nodes)
        while some := list(islice(waiting, _OUTPUTS_PER_THREAD * self.executor.count_threads())):
            draft = self._draft(some)
            held = draft.hold(shared)
            yield from self._compute(
                draft, [draft.read(name, task, held, node) for node in some], advance
            )

    def share(self, function: Callable[..., Any], shared: Any, pieces: list[Any]) -> list[Any]:
        """`function(metric, shared, piece)` for each piece."""
        draft = _Draft(TaskRef(self._job_key), [], [])
        held = draft.hold(shared)
        refs = [
            draft.add(function.__name__, shared_task, draft.job, function, held, draft.hold(piece))
            for piece in pieces
        ]
        return self._compute(draft, refs, lambda _: None)

    def fits_a_task(self, part: Part) -> bool:
        return part.node.size <= max(self.task_rows, part.block_rows)

    def _fold_small(self, parts: list[Part], advance: Advance) -> list[Any]:
        runs = {Node(run[0].node.lo, run[-1].node.hi): run for run in _runs(parts, self.task_rows)}
        draft, refs = self._draft(list(runs)), []
        for span, run in runs.items():
            refs.append(draft.read(_name(run[0]), parts_task, draft.hold(run), span))
            draft.rows[refs[-1].key] = sum(part.node.size for part in run)
        return [result for results in self._compute(draft, refs, advance) for result in results]

    def _fold_large(self, parts: list[Part], advance: Advance) -> list[Any]:
        draft = self._draft([node for part in parts for node in part.node.cut(self.task_rows)])
        refs = [self._tree(draft, part, part.node, finish=True) for part in parts]
        return self._compute(draft, refs, advance)

    def _fold_in_turns(self, part: Part, node: Node, graph_rows: int, advance: Advance) -> Any:
        if node.size > graph_rows:
            left, right = (
                self._fold_in_turns(part, half, graph_rows, advance) for half in node.children()
            )
            return combine_task(self.job, part.steps, left, right, node)
        draft = self._draft(node.cut(self.task_rows))
        return self._compute(draft, [self._tree(draft, part, node, finish=False)], advance)[0]

    def _tree(self, draft: _Draft, part: Part, top: Node, finish: bool) -> TaskRef:
        held, steps = draft.hold(part), draft.hold(part.steps)

        def below(node: Node) -> TaskRef:
            if node.size <= self.task_rows:
                return draft.read(_name(part), fold_task, held, node)
            return draft.add(
                "combine", combine_task, draft.job, steps, *map(below, node.children()), node
            )

        return draft.add("finish", finish_task, steps, below(top)) if finish else below(top)

    def _draft(self, nodes: list[Node]) -> _Draft:
        if self.executor.slots != self.job.gate.slots:  # a smaller worker has joined
            self.publish(self.job)
        return _Draft(TaskRef(self._job_key), self.feeds, nodes)

    def _compute(self, draft: _Draft, refs: list[TaskRef], advance: Advance) -> list[Any]:
        graph, keys = draft.graph | self._job_graph, [ref.key for ref in refs]
        return self.executor.compute(
            graph, keys, set(draft.rows), lambda key: advance(draft.rows[key])
        )


def _name(part: Part) -> str:
    return type(part.steps[-1]).__name__
