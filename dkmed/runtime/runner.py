"""Turns a pass into a Dask graph: a task for each run of blocks, and a tree that combines them."""

import uuid
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.runtime.checkpoint import Checkpoint
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.progress import Progress
from dkmed.runtime.tasks import (
    Gate,
    Job,
    Part,
    Pass,
    combine_task,
    final_type,
    finish_task,
    fold_task,
    parts_task,
)
from dkmed.sources.base import Source

_TASKS_PER_THREAD = 64  # in one graph, which bounds the driver's and the scheduler's memory


class _Tasks:
    """One graph, with the rows that each of its reading tasks covers."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex  # a reused key could return another fit's result
        self.graph: Graph = {}
        self.rows: dict[Any, int] = {}

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self.token}", len(self.graph))
        self.graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def hold(self, value: Any) -> TaskRef:
        key = (f"pass-{self.token}", len(self.graph))
        self.graph[key] = DataNode(key, value)
        return TaskRef(key)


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


class Runner:
    def __init__(
        self, rows: Source, weights: Source | None, job: Job, executor: Executor,
        progress: Progress, block_rows: int, task_rows: int,
    ) -> None:  # fmt: skip
        self.rows, self.weights, self.root = rows, weights, Node(0, rows.n_rows)
        self.executor, self.progress = executor, progress
        self.block_rows, self.task_rows = block_rows, task_rows
        self._token = uuid.uuid4().hex
        self._kept: dict[Any, Graph] = {}
        self.job = job
        self.change(gate=Gate(executor.slots, executor.stop_if_abandoned))

    @property
    def metric(self) -> Metric:
        return self.job.metric

    @property
    def checkpoint(self) -> Checkpoint | None:
        return self.job.checkpoint

    def change(self, **fields: Any) -> None:
        """Give the tasks of all later passes another metric or checkpoint."""
        self.job = self.job._replace(**fields)
        self._job = key = (f"job-{uuid.uuid4().hex}", 0)
        self._kept[key] = self.executor.keep({key: DataNode(key, self.job)}, key)

    def run(self, phase: str, step: Pass) -> Any:
        """Fold a pass over all the rows."""
        return self.run_each(phase, [(self.root, step)])[0]

    def run_each(self, phase: str, work: list[tuple[Node, Any]], whole: bool = False) -> list[Any]:
        """Fold each pass over its own node; if `whole`, read that as a single block."""
        parts = [self._part(node, step, whole) for node, step in work]
        results = {part.node: self._recall(part) for part in parts}
        if missing := [part for part in parts if results[part.node] is None]:
            with self.progress.phase(phase, sum(e.node.size for e in missing)) as advance:
                results.update(self._carry_out(missing, advance))
        else:
            self.progress.say(f"{phase}: taken from the checkpoint")
        return list(results.values())

    def apply(
        self, phase: str, nodes: list[Node], task: Callable[..., Any], shared: Any
    ) -> Iterator[Any]:
        """Yield `task(job, shared, rows, weights, node)` for each node, a few at a time."""
        waiting = iter(nodes)
        with self.progress.phase(phase, sum(node.size for node in nodes)) as advance:
            while some := list(islice(waiting, 4 * self.executor.count_threads())):
                tasks = _Tasks()
                held = tasks.hold(shared)
                refs = [self._read(tasks, phase, task, held, node) for node in some]
                yield from self._compute(tasks, refs, advance)

    def _part(self, node: Node, step: Pass, whole: bool) -> Part:
        name = self.checkpoint.name(step, node, self.block_rows) if self.checkpoint else None
        return Part(node, step, node.size if whole else self.block_rows, name)

    def _recall(self, part: Part) -> Any:
        if self.checkpoint and part.name:
            return self.checkpoint.load(part.name, final_type(part.step))
        return None

    def _fits_a_task(self, part: Part) -> bool:
        return part.node.size <= max(self.task_rows, part.block_rows)

    def _carry_out(
        self, parts: list[Part], advance: Callable[[int], None]
    ) -> Iterator[tuple[Node, Any]]:
        parts = sorted(parts, key=lambda part: part.node)
        graph_rows = self.task_rows * _TASKS_PER_THREAD * max(self.executor.count_threads(), 4)
        for some in _runs([e for e in parts if self._fits_a_task(e)], graph_rows):
            results = self._fold_small(some, advance)
            yield from zip((part.node for part in some), results, strict=True)
        for some in _runs([e for e in parts if not self._fits_a_task(e)], graph_rows):
            if some[0].node.size > graph_rows:  # and so alone in its run
                folded = self._fold_in_turns(some[0], some[0].node, graph_rows, advance)
                results = [finish_task(some[0].step, folded)]
            else:
                results = self._fold_large(some, advance)
            for part, result in zip(some, results, strict=True):
                if self.checkpoint and part.name:
                    self.checkpoint.save(part.name, result)
                    self.checkpoint.discard_parts(part.name)
                yield part.node, result

    def _fold_small(self, parts: list[Part], advance: Callable[[int], None]) -> list[Any]:
        tasks, refs = _Tasks(), []
        for run in _runs(parts, self.task_rows):
            span, label = Node(run[0].node.lo, run[-1].node.hi), type(run[0].step).__name__
            refs.append(self._read(tasks, label, parts_task, tasks.hold(run), span))
            tasks.rows[refs[-1].key] = sum(part.node.size for part in run)
        return [result for results in self._compute(tasks, refs, advance) for result in results]

    def _fold_large(self, parts: list[Part], advance: Callable[[int], None]) -> list[Any]:
        tasks, refs = _Tasks(), []
        for part in parts:
            held = tasks.hold(part.step)
            folded = self._subtree(tasks, held, part, part.node)
            refs.append(tasks.add("finish", finish_task, held, folded))
        return self._compute(tasks, refs, advance)

    def _fold_in_turns(
        self, part: Part, node: Node, graph_rows: int, advance: Callable[[int], None]
    ) -> Any:
        if node.size > graph_rows:
            left, right = (
                self._fold_in_turns(part, half, graph_rows, advance) for half in node.children()
            )
            return part.step.combine(left, right, node, self.metric)
        tasks = _Tasks()
        folded = self._subtree(tasks, tasks.hold(part.step), part, node)
        return self._compute(tasks, [folded], advance)[0]

    def _subtree(self, tasks: _Tasks, held: TaskRef, part: Part, node: Node) -> TaskRef:
        if node.size <= self.task_rows:
            label = type(part.step).__name__
            return self._read(tasks, label, fold_task, held, node, part.block_rows, part.name)
        halves = [self._subtree(tasks, held, part, half) for half in node.children()]
        return tasks.add("combine", combine_task, TaskRef(self._job), held, *halves, node)

    def _read(
        self,
        tasks: _Tasks,
        label: str,
        task: Callable[..., Any],
        held: TaskRef,
        node: Node,
        *more: Any,
    ) -> TaskRef:
        """Add a task that reads a node's rows."""
        inputs: list[TaskRef | None] = []
        for role, source in (("rows", self.rows), ("weights", self.weights)):
            if source is None:
                inputs.append(None)
                continue
            key = (f"{role}-{self._token if source.in_memory else tasks.token}", *node)
            if source.in_memory and key not in self._kept:
                self._kept[key] = self.executor.keep(source.graph(key, *node), key)
            tasks.graph.update(self._kept[key] if source.in_memory else source.graph(key, *node))
            inputs.append(TaskRef(key))
        name = label.lower().replace(" ", "_")
        ref = tasks.add(name, task, TaskRef(self._job), held, *inputs, node, *more)
        tasks.rows[ref.key] = node.size
        return ref

    def _compute(
        self, tasks: _Tasks, refs: list[TaskRef], advance: Callable[[int], None]
    ) -> list[Any]:
        graph, keys = tasks.graph | self._kept[self._job], [ref.key for ref in refs]
        return self.executor.compute(
            graph, keys, set(tasks.rows), lambda key: advance(tasks.rows[key])
        )
