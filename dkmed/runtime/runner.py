"""Turns a pass into a Dask graph: a task for each run of blocks, and a tree that combines them."""

import uuid
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.nodes import Node
from dkmed.pipeline.dataset import Dataset
from dkmed.runtime.checkpoint import Checkpoint
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.progress import Progress
from dkmed.runtime.tasks import (
    Errand,
    Gate,
    Job,
    Pass,
    combine_task,
    errands_task,
    final_type,
    finish_task,
    fold_task,
)

_TASKS_PER_THREAD = 64  # in one graph, which bounds the driver's and the scheduler's memory


class _Wave:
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


def _runs(errands: list[Errand], most_rows: int) -> Iterator[list[Errand]]:
    """Neighbours that span at most so many rows. A larger errand is alone."""
    run: list[Errand] = []
    for errand in errands:
        if run and errand.node.hi - run[0].node.lo > most_rows:
            yield run
            run = []
        run.append(errand)
    if run:
        yield run


class Runner:
    def __init__(
        self,
        dataset: Dataset,
        executor: Executor,
        progress: Progress,
        block_rows: int,
        task_rows: int,
    ) -> None:
        self.dataset, self.executor, self.progress = dataset, executor, progress
        self.metric, self.root = dataset.metric, Node(0, dataset.n_rows)
        self.block_rows, self.task_rows = block_rows, task_rows
        self._token = uuid.uuid4().hex
        self._kept: dict[Any, Graph] = {}
        self.publish(None)

    def publish(self, checkpoint: Checkpoint | None) -> None:
        """Send the metric, as it now stands, to the tasks of all later passes."""
        self.checkpoint = checkpoint
        gate = Gate(self.executor.slots, self.executor.stop_if_abandoned)
        job = Job(self.metric, self.dataset.omit, gate, checkpoint)
        self._job = key = (f"job-{uuid.uuid4().hex}", 0)
        self._kept[key] = self.executor.keep({key: DataNode(key, job)}, key)

    def run(self, phase: str, step: Pass) -> Any:
        """Fold a pass over all the rows."""
        return self.run_each(phase, [(self.root, step)])[0]

    def run_each(self, phase: str, work: list[tuple[Node, Any]], whole: bool = False) -> list[Any]:
        """Fold each pass over its own node; if `whole`, read that as a single block."""
        errands = [self._errand(node, step, whole) for node, step in work]
        results = {errand.node: self._recall(errand) for errand in errands}
        if missing := [errand for errand in errands if results[errand.node] is None]:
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
                wave = _Wave()
                held = wave.hold(shared)
                refs = [self._read(wave, phase, task, held, node) for node in some]
                yield from self._compute(wave, refs, advance)

    def _errand(self, node: Node, step: Pass, whole: bool) -> Errand:
        name = self.checkpoint.name(step, node, self.block_rows) if self.checkpoint else None
        return Errand(node, step, node.size if whole else self.block_rows, name)

    def _recall(self, errand: Errand) -> Any:
        if self.checkpoint and errand.name:
            return self.checkpoint.load(errand.name, final_type(errand.step))
        return None

    def _fits_a_task(self, errand: Errand) -> bool:
        return errand.node.size <= max(self.task_rows, errand.block_rows)

    def _carry_out(
        self, errands: list[Errand], advance: Callable[[int], None]
    ) -> Iterator[tuple[Node, Any]]:
        errands = sorted(errands, key=lambda errand: errand.node)
        wave_rows = self.task_rows * _TASKS_PER_THREAD * max(self.executor.count_threads(), 4)
        for some in _runs([e for e in errands if self._fits_a_task(e)], wave_rows):
            results = self._fold_small(some, advance)
            yield from zip((errand.node for errand in some), results, strict=True)
        for some in _runs([e for e in errands if not self._fits_a_task(e)], wave_rows):
            if some[0].node.size > wave_rows:  # and so alone in its run
                folded = self._fold_in_waves(some[0], some[0].node, wave_rows, advance)
                results = [finish_task(some[0].step, folded)]
            else:
                results = self._fold_large(some, advance)
            for errand, result in zip(some, results, strict=True):
                if self.checkpoint and errand.name:
                    self.checkpoint.save(errand.name, result)
                    self.checkpoint.discard_parts(errand.name)
                yield errand.node, result

    def _fold_small(self, errands: list[Errand], advance: Callable[[int], None]) -> list[Any]:
        wave, refs = _Wave(), []
        for run in _runs(errands, self.task_rows):
            span, label = Node(run[0].node.lo, run[-1].node.hi), type(run[0].step).__name__
            refs.append(self._read(wave, label, errands_task, wave.hold(run), span))
            wave.rows[refs[-1].key] = sum(errand.node.size for errand in run)
        return [result for results in self._compute(wave, refs, advance) for result in results]

    def _fold_large(self, errands: list[Errand], advance: Callable[[int], None]) -> list[Any]:
        wave, refs = _Wave(), []
        for errand in errands:
            held = wave.hold(errand.step)
            folded = self._subtree(wave, held, errand, errand.node)
            refs.append(wave.add("finish", finish_task, held, folded))
        return self._compute(wave, refs, advance)

    def _fold_in_waves(
        self, errand: Errand, node: Node, wave_rows: int, advance: Callable[[int], None]
    ) -> Any:
        if node.size > wave_rows:
            left, right = (
                self._fold_in_waves(errand, half, wave_rows, advance) for half in node.children()
            )
            return errand.step.combine(left, right, node, self.metric)
        wave = _Wave()
        folded = self._subtree(wave, wave.hold(errand.step), errand, node)
        return self._compute(wave, [folded], advance)[0]

    def _subtree(self, wave: _Wave, held: TaskRef, errand: Errand, node: Node) -> TaskRef:
        if node.size <= self.task_rows:
            label = type(errand.step).__name__
            return self._read(wave, label, fold_task, held, node, errand.block_rows, errand.name)
        halves = [self._subtree(wave, held, errand, half) for half in node.children()]
        return wave.add("combine", combine_task, TaskRef(self._job), held, *halves, node)

    def _read(
        self,
        wave: _Wave,
        label: str,
        task: Callable[..., Any],
        held: TaskRef,
        node: Node,
        *more: Any,
    ) -> TaskRef:
        """Add a task that reads a node's rows."""
        inputs: list[TaskRef | None] = []
        for role, source in (("rows", self.dataset.rows), ("weights", self.dataset.weights)):
            if source is None:
                inputs.append(None)
                continue
            key = (f"{role}-{self._token if source.in_memory else wave.token}", *node)
            if source.in_memory and key not in self._kept:
                self._kept[key] = self.executor.keep(source.graph(key, *node), key)
            wave.graph.update(self._kept[key] if source.in_memory else source.graph(key, *node))
            inputs.append(TaskRef(key))
        name = label.lower().replace(" ", "_")
        ref = wave.add(name, task, TaskRef(self._job), held, *inputs, node, *more)
        wave.rows[ref.key] = node.size
        return ref

    def _compute(
        self, wave: _Wave, refs: list[TaskRef], advance: Callable[[int], None]
    ) -> list[Any]:
        graph, keys = wave.graph | self._kept[self._job], [ref.key for ref in refs]
        return self.executor.compute(
            graph, keys, set(wave.rows), lambda key: advance(wave.rows[key])
        )
