"""Runs passes: several in one read where it can, and none that a checkpoint already holds."""

from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import Any

from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.runtime.executor import Executor
from dkmed.runtime.feed import Keep
from dkmed.runtime.graphs import Graphs
from dkmed.runtime.passes import Digest, Pass, result_type
from dkmed.runtime.progress import Progress
from dkmed.runtime.tasks import Job, Part
from dkmed.sources.base import Source

_MATCHING = "Matching the data to the checkpoint"


class Runner:
    def __init__(
        self, rows: Source, weights: Source | None, job: Job, executor: Executor,
        progress: Progress, block_rows: int, cutting: Callable[[int], int], keep: Keep = Keep.NONE,
    ) -> None:  # fmt: skip
        """`cutting` gives the most rows of a task, for so many threads."""
        self.root, self.block_rows, self.progress = Node(0, rows.n_rows), block_rows, progress
        self.graphs = Graphs([rows, weights], executor, cutting, keep)
        self.graphs.publish(job)
        self._waiting: list[tuple[Pass, list[Any]]] = []

    @property
    def metric(self) -> Metric:
        return self.graphs.job.metric

    def change(self, **fields: Any) -> None:
        """Give the tasks of all later passes another metric or checkpoint."""
        self.graphs.publish(self.graphs.job._replace(**fields))

    def run(self, phase: str, step: Pass) -> Any:
        """Fold a pass over all the rows, and with it those that wait for a read."""
        result = self.along(step)
        self.read(phase)
        return result()

    def along(self, step: Pass) -> Callable[[], Any]:
        """Have the next `run` make this pass too. Gives a function to take its result, once."""
        result: list[Any] = []
        self._waiting.append((step, result))

        def take() -> Any:
            if not result:
                self.read("Reading the rows")
            return result.pop()

        return take

    def run_each(self, phase: str, work: list[tuple[Node, Any]], whole: bool = False) -> list[Any]:
        """Fold each pass over its own node; if `whole`, read that as a single block."""
        if self._is_unhashed():
            self.read(_MATCHING)
        found = self._fold(phase, [(node, (step,)) for node, step in work], whole)
        return [result for (result,) in found]

    def apply(
        self, phase: str, nodes: list[Node], task: Callable[..., Any], shared: Any,
        row_bytes: int = 0, extras: Iterable[Any] = repeat(None), last_alone: bool = False,
    ) -> Iterator[Any]:  # fmt: skip
        """As `Graphs.apply`. With `last_alone`, that node's task waits for all others."""
        extras, cut = iter(extras), len(nodes) - last_alone
        with self.progress.phase(phase, sum(node.size for node in nodes)) as advance:
            for some in filter(None, (nodes[:cut], nodes[cut:])):
                yield from self.graphs.apply(phase, some, task, shared, advance, row_bytes, extras)

    def _is_unhashed(self) -> bool:
        checkpoint = self.graphs.job.checkpoint
        return checkpoint is not None and not checkpoint.scope

    def read(self, phase: str) -> None:
        """Make the passes that wait."""
        waiting, self._waiting = self._waiting, []
        steps = tuple(step for step, _ in waiting)
        if self._is_unhashed():
            found = self._first_read(phase, steps)
        else:
            (found,) = self._fold(phase, [(self.root, steps)])
        for (_, result), value in zip(waiting, found, strict=True):
            result.append(value)

    def _first_read(self, phase: str, steps: tuple[Pass, ...]) -> list[Any]:
        """The hash shares it, unless the checkpoint may hold its results, which the hash finds."""
        checkpoint = self.graphs.job.checkpoint
        assert checkpoint is not None
        drafts = self._part(self.root, (Digest(), *steps))
        names = [name for name in drafts.names if name]
        resuming = checkpoint.may_hold(names[1:])
        part = drafts._replace(steps=drafts.steps[:1], names=(None,)) if resuming else drafts
        with self.progress.phase(_MATCHING if resuming else phase, self.root.size) as advance:
            ((_, (data, *found)),) = self.graphs.fold([part], advance)
        self.change(checkpoint=checkpoint.about(data))
        if resuming:
            return self._fold(phase, [(self.root, steps)])[0]
        self._save(self._part(self.root, steps), found)
        checkpoint.note_finished(names[1:])
        for name in names:
            checkpoint.discard_parts(name)
        return found

    def _part(self, node: Node, steps: tuple[Pass, ...], whole: bool = False) -> Part:
        checkpoint = self.graphs.job.checkpoint
        tariff = self.metric.tariff
        terms = [tariff.price] * tariff.has_ceiling + [*tariff] * tariff.is_capped
        terms += [] if (labels := self.graphs.job.labels) is None else [labels]
        names = tuple(
            checkpoint.name(step, node, self.block_rows, *terms)
            if checkpoint and isinstance(step, tuple)
            else None
            for step in steps
        )
        return Part(node, steps, node.size if whole else self.block_rows, names)

    def _fold(
        self, phase: str, work: list[tuple[Node, tuple[Pass, ...]]], whole: bool = False
    ) -> list[list[Any]]:
        results, missing = {}, []
        for node, steps in work:
            results[node] = self._recall(self._part(node, steps, whole))
            if left := [
                step for step, known in zip(steps, results[node], strict=True) if known is None
            ]:
                missing.append(self._part(node, tuple(left), whole))
        if not missing:
            self.progress.say(f"{phase}: taken from the checkpoint")
            return list(results.values())
        with self.progress.phase(phase, sum(part.node.size for part in missing)) as advance:
            for part, found in self.graphs.fold(missing, advance):
                if not self.graphs.fits_a_task(part):  # else its task has stored it
                    self._save(part, found)
                new = iter(found)
                results[part.node] = [
                    next(new) if old is None else old for old in results[part.node]
                ]
        return list(results.values())

    def _recall(self, part: Part) -> list[Any]:
        checkpoint = self.graphs.job.checkpoint
        return [
            checkpoint.load(name, result_type(step, finished=True)) if checkpoint and name else None
            for step, name in zip(part.steps, part.names, strict=True)
        ]

    def _save(self, part: Part, results: list[Any]) -> None:
        for name, result in zip(part.names, results, strict=True):
            if (checkpoint := self.graphs.job.checkpoint) and name:
                checkpoint.save(name, result)
                checkpoint.discard_parts(name)
