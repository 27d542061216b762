"""What a task does on a worker: read blocks of rows, and fold a pass over them."""

import threading
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from dkmed._version import __version__
from dkmed.algorithms.nodes import Node
from dkmed.batches import Batch
from dkmed.errors import ClusterError, InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.runtime.allocator import reusing_buffers
from dkmed.runtime.checkpoint import Checkpoint


class Pass(Protocol):
    """A named tuple of arrays and numbers, as is each result, so that a checkpoint can hold it.

    A pass may also have `finish(result)`, which a worker applies to the result of the whole.
    """

    def on_block(self, block: "Block") -> Any: ...

    def combine(self, left: Any, right: Any, node: Node, metric: Metric) -> Any: ...


@cache
def result_type(kind: Any, method: str) -> Any:
    return typing.get_type_hints(getattr(kind, method))["return"]


class Gate:
    """Bounds how many of a call's tasks hold rows in one process, and ends them with the call."""

    def __init__(self, slots: int, stop_if_abandoned: Callable[[], None] | None = None) -> None:
        self.slots, self.stop_if_abandoned = slots, stop_if_abandoned
        self.room = threading.Semaphore(slots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gate, (self.slots, self.stop_if_abandoned)


class Job(NamedTuple):
    """What all tasks of a call share."""

    metric: Metric
    omit: bool
    gate: Gate = Gate(2**10)  # lazy labels run on the user's own threads, which set the limit
    checkpoint: Checkpoint | None = None
    version: str = __version__


class Block:
    def __init__(self, job: Job, node: Node, raw: Batch, raw_weights: np.ndarray | None) -> None:
        self.metric, self.omit = job.metric, job.omit
        self.node, self.raw, self.raw_weights = node, raw, raw_weights
        self.positions = np.arange(node.lo, node.hi)

    def rows(self) -> tuple[Points, np.ndarray]:
        """The points that are not omitted, and their weights."""
        points = self.metric.prepare(self.raw, self.positions, self.omit)
        if self.raw_weights is None:
            return points, np.ones(points.size)
        weights = np.array(self.raw_weights[:, 0], np.float64)
        if points.size < self.node.size:
            weights = weights[points.positions - self.node.lo]
        if (bad := ~((weights >= 0) & (weights < np.inf))).any():
            weight = weights[bad.argmax()]
            fault = "NaN" if np.isnan(weight) else "negative" if weight < 0 else "infinite"
            raise InputError(
                f"the weight of row {points.positions[bad.argmax()]} is {fault}: weights must be "
                "finite and not negative."
            )
        return points, weights


class Reading:
    """The open readers of one task."""

    def __init__(self, job: Job, rows: Any, weights: Any, node: Node) -> None:
        self.job = job
        self.rows = rows.reader(*node)
        self.weights = None if weights is None else weights.reader(*node)

    def block(self, node: Node) -> Block:
        if self.job.gate.stop_if_abandoned:  # a running thread cannot be stopped from outside
            self.job.gate.stop_if_abandoned()
        weights = None if self.weights is None else self.weights.read(*node)
        return Block(self.job, node, self.rows.read(*node), weights)

    def fold(self, step: Pass, node: Node, block_rows: int) -> Any:
        if node.size <= block_rows:
            return step.on_block(self.block(node))
        left, right = (self.fold(step, child, block_rows) for child in node.children())
        return step.combine(left, right, node, self.job.metric)


@contextmanager
def reading(job: Job, rows: Any, weights: Any, node: Node) -> Iterator[Reading]:
    """Wait until this process has the memory for another task."""
    if job.version != __version__:  # a worker that joined after the opening check
        raise ClusterError(
            f"dkmed is {__version__} on a worker but {job.version} on the driver: install "
            "the same version everywhere."
        )
    with job.gate.room, reusing_buffers():
        yield Reading(job, rows, weights, node)


def final_type(step: Pass) -> Any:
    return result_type(step.__class__, "finish" if hasattr(step, "finish") else "on_block")


class Part(NamedTuple):
    """The part of a pass that covers one node."""

    node: Node
    step: Pass
    block_rows: int
    name: str | None  # in the checkpoint


def parts_task(job: Job, parts: list[Part], rows: Any, weights: Any, span: Node) -> list[Any]:
    """Finish small parts with one reader, so that they share the chunks that it decodes."""
    results = []
    with reading(job, rows, weights, span) as opened:
        for node, step, block_rows, name in parts:
            results.append(finish_task(step, opened.fold(step, node, block_rows)))
            if job.checkpoint and name:
                job.checkpoint.save(name, results[-1])
    return results


def fold_task(
    job: Job, step: Pass, rows: Any, weights: Any, node: Node, block_rows: int, name: str | None
) -> Any:
    """One run of blocks of a large part."""

    def compute() -> Any:
        with reading(job, rows, weights, node) as opened:
            return opened.fold(step, node, block_rows)

    if job.checkpoint is None or name is None:
        return compute()
    name = f"{name}/{node.lo}-{node.hi}"
    result = job.checkpoint.load(name, result_type(step.__class__, "on_block"))
    if result is None:
        job.checkpoint.save(name, result := compute())
    return result


def combine_task(job: Job, step: Pass, left: Any, right: Any, node: Node) -> Any:
    return step.combine(left, right, node, job.metric)


def finish_task(step: Any, result: Any) -> Any:
    return step.finish(result) if hasattr(step, "finish") else result
