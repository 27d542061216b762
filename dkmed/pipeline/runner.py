"""Turns a pass into a Dask graph: a task for each run of blocks, and a tree that combines them."""

import uuid
from collections.abc import Callable, Iterator
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.tree import Node
from dkmed.pipeline.blocks import Job, Pass, combine_task, finish_task, fold_task, result_type
from dkmed.pipeline.checkpoint import Checkpoint
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.executor import Executor, Graph
from dkmed.pipeline.progress import Progress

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
        self._wave_rows = task_rows * _TASKS_PER_THREAD * max(executor.threads, 4)
        self._token = uuid.uuid4().hex
        self._kept: dict[Any, Graph] = {}
        self.publish(None)

    def publish(self, checkpoint: Checkpoint | None) -> None:
        """Send the metric, as it now stands, to the tasks of all later passes."""
        self.checkpoint = checkpoint
        job = Job(self.metric, self.dataset.omit, self.executor.slots, checkpoint)
        self._job = key = (f"job-{uuid.uuid4().hex}", 0)
        self._kept[key] = self.executor.keep({key: DataNode(key, job)}, key)

    def run(self, phase: str, step: Pass) -> Any:
        """Fold a pass over all the rows."""
        return self.run_each(phase, [(self.root, step)])[0]

    def run_each(self, phase: str, work: list[tuple[Node, Any]], whole: bool = False) -> list[Any]:
        """Fold each pass over its own node; if `whole`, read that as a single block."""
        results = [self._recall(node, step) for node, step in work]
        missing = [i for i, result in enumerate(results) if result is None]
        if not missing:
            self.progress.say(f"{phase}: taken from the checkpoint")
            return results
        with self.progress.phase(phase, sum(work[i][0].size for i in missing)) as advance:
            for batch in self._batches(missing, [node for node, _ in work]):
                values = self._fold([work[i] for i in batch], whole, advance)
                for i, value in zip(batch, values, strict=True):
                    results[i] = value
                    if self.checkpoint and (name := self._name(*work[i])):
                        self.checkpoint.save(name, value)
                        self.checkpoint.discard_parts(name)
        return results

    def apply(
        self, phase: str, nodes: list[Node], task: Callable[..., Any], shared: Any
    ) -> Iterator[Any]:
        """Yield `task(job, shared, rows, weights, node)` for each node, a few at a time."""
        size = 4 * self.executor.threads
        with self.progress.phase(phase, sum(node.size for node in nodes)) as advance:
            for start in range(0, len(nodes), size):
                wave = _Wave()
                held = wave.hold(shared)
                refs = [
                    self._read(wave, phase, task, held, node)
                    for node in nodes[start : start + size]
                ]
                yield from self._compute(wave, refs, advance)

    def _name(self, node: Node, step: Pass) -> str | None:
        return self.checkpoint.name(step, node, self.block_rows) if self.checkpoint else None

    def _recall(self, node: Node, step: Any) -> Any:
        if self.checkpoint is None:
            return None
        kind = result_type(step.__class__, "finish" if hasattr(step, "finish") else "on_block")
        return self.checkpoint.load(self.checkpoint.name(step, node, self.block_rows), kind)

    def _batches(self, indices: list[int], nodes: list[Node]) -> Iterator[list[int]]:
        batch: list[int] = []
        rows = 0
        for i in indices:
            size = max(nodes[i].size, self.task_rows)
            if batch and rows + size > self._wave_rows:
                yield batch
                batch, rows = [], 0
            batch.append(i)
            rows += size
        yield batch

    def _fold(
        self, work: list[tuple[Node, Any]], whole: bool, advance: Callable[[int], None]
    ) -> list[Any]:
        first, step = work[0]
        if first.size > self._wave_rows and not whole:  # such a node is alone in its batch
            return [
                finish_task(step, self._fold_large(first, step, self._name(first, step), advance))
            ]
        wave, refs = _Wave(), []
        for node, step in work:
            held = wave.hold(step)
            block_rows = node.size if whole else self.block_rows
            ref = self._subtree(wave, held, step, node, block_rows, self._name(node, step))
            refs.append(
                wave.add("finish", finish_task, held, ref) if hasattr(step, "finish") else ref
            )
        return self._compute(wave, refs, advance)

    def _fold_large(
        self, node: Node, step: Pass, name: str | None, advance: Callable[[int], None]
    ) -> Any:
        if node.size > self._wave_rows:
            left, right = (
                self._fold_large(child, step, name, advance) for child in node.children()
            )
            return step.combine(left, right, node, self.metric)
        wave = _Wave()
        ref = self._subtree(wave, wave.hold(step), step, node, self.block_rows, name)
        return self._compute(wave, [ref], advance)[0]

    def _subtree(
        self, wave: _Wave, held: TaskRef, step: Pass, node: Node, block_rows: int, name: str | None
    ) -> TaskRef:
        if node.size <= max(self.task_rows, block_rows):
            return self._read(wave, type(step).__name__, fold_task, held, node, block_rows, name)
        halves = [
            self._subtree(wave, held, step, half, block_rows, name) for half in node.children()
        ]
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
