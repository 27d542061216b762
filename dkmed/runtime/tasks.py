"""What a task does on a worker: read blocks of rows, and fold passes over them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from dkmed import batches
from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.runtime.checkpoint import Checkpoint
from dkmed.runtime.gate import Gate
from dkmed.runtime.passes import Block, Pass, result_type


class Job(NamedTuple):
    """What all tasks of a call share."""

    metric: Metric
    omit: bool
    gate: Gate = Gate(2**10)  # lazy labels run on the user's own threads, which set the limit
    checkpoint: Checkpoint | None = None
    labels: Any = None  # of all rows, where sizes have decided them


class Reading:
    """The blocks of one task, in order. The next is fetched and decoded while this one is used."""

    def __init__(
        self, job: Job, rows: Any, weights: Any, nodes: list[Node], ahead: ThreadPoolExecutor
    ) -> None:
        self.job, self.nodes, span = job, deque(nodes), (nodes[0].lo, nodes[-1].hi)
        self.rows = rows.reader(*span)
        self.weights = None if weights is None else weights.reader(*span)
        held = all(
            getattr(side, "in_memory", False) for side in (rows, weights) if side is not None
        )
        self.ahead = None if held else ahead
        self.coming: Future[Block] | None = None

    def __iter__(self) -> "Reading":
        return self

    def __next__(self) -> Block:
        if self.job.gate.stop_if_abandoned:  # a running thread cannot be stopped from outside
            self.job.gate.stop_if_abandoned()
        if not (self.coming or self.nodes):
            raise StopIteration
        block = self.coming.result() if self.coming else self._read(self.nodes.popleft())
        self.coming = None
        if self.ahead and self.nodes:
            self.coming = self.ahead.submit(self._read, self.nodes.popleft())
        return block

    def _read(self, node: Node) -> Block:
        weights = None if self.weights is None else self.weights.read(*node)
        labels = None if self.job.labels is None else self.job.labels[slice(*node)]
        return Block(self.job.metric, self.job.omit, node, self.rows.read(*node), weights, labels)

    def fold(self, steps: Sequence[Pass], node: Node, block_rows: int) -> list[Any]:
        if node.size <= block_rows:
            block = next(self)
            with self.job.gate.core:
                return [step.on_block(block) for step in steps]
        left, right = (self.fold(steps, child, block_rows) for child in node.children())
        return combine_task(self.job, steps, left, right, node)


@contextmanager
def reading(job: Job, rows: Any, weights: Any, blocks: Iterable[Node]) -> Iterator[Reading]:
    with job.gate.admitted(), ThreadPoolExecutor(1, "dkmed-read") as ahead:
        yield Reading(job, rows, weights, list(blocks), ahead)


def shared_task(job: Job, function: Callable[..., Any], shared: Any, piece: Any) -> Any:
    """A piece of the driver's own work, which reads no rows."""
    with job.gate.admitted(), job.gate.core:
        return function(job.metric, shared, piece)


class Part(NamedTuple):
    """The passes of one read, over one node."""

    node: Node
    steps: tuple[Pass, ...]
    block_rows: int
    names: tuple[str | None, ...]  # of each in the checkpoint


def parts_task(job: Job, parts: list[Part], rows: Any, weights: Any, span: Node) -> list[Any]:
    """Finish small parts with one reader, so that they share the chunks that it decodes."""
    blocks = (block for part in parts for block in part.node.cut(part.block_rows))
    results = []
    with reading(job, rows, weights, blocks) as opened:
        for part in parts:
            results.append(
                finish_task(part.steps, opened.fold(part.steps, part.node, part.block_rows))
            )
            for name, result in zip(part.names, results[-1], strict=True):
                if job.checkpoint and job.checkpoint.scope and name:
                    job.checkpoint.save(name, result)
    return results


def fold_task(job: Job, part: Part, rows: Any, weights: Any, node: Node) -> list[Any]:
    """One run of blocks of a large part."""

    def compute(steps: Sequence[Pass]) -> list[Any]:
        with reading(job, rows, weights, node.cut(part.block_rows)) as opened:
            return opened.fold(steps, node, part.block_rows)

    checkpoint, place = job.checkpoint, f"{node.lo}-{node.hi}"
    if checkpoint is None or not any(part.names):
        return compute(part.steps)
    results: list[Any] = [None] * len(part.steps)

    def file_of(i: int) -> str:
        # Until all the data is hashed, a name holds the first pass's result: these rows' own hash.
        return f"{part.names[i]}/{place}" + ("" if checkpoint.scope or not i else f"-{results[0]}")

    if not checkpoint.scope and checkpoint.load(file_of(0), str) is not None:
        results[0] = compute(part.steps[:1])[0]
    for i, step in enumerate(part.steps):
        if part.names[i] and (checkpoint.scope or (i and results[0])):
            results[i] = checkpoint.load(file_of(i), result_type(step, finished=False))
    if missing := [i for i, result in enumerate(results) if result is None]:
        for i, result in zip(missing, compute([part.steps[i] for i in missing]), strict=True):
            results[i] = result
            if part.names[i]:
                checkpoint.save(file_of(i), result)
    return results


def combine_task(job: Job, steps: Sequence[Pass], left: Any, right: Any, node: Node) -> list[Any]:
    def combined(step: Any, ours: Any, theirs: Any) -> Any:
        if hasattr(step, "combine"):
            return step.combine(ours, theirs, node, job.metric)
        return ours.plus(theirs) if hasattr(ours, "plus") else batches.join([ours, theirs])

    return list(map(combined, steps, left, right))


def finish_task(steps: Sequence[Any], results: list[Any]) -> list[Any]:
    pairs = zip(steps, results, strict=True)
    return [step.finish(result) if hasattr(step, "finish") else result for step, result in pairs]
