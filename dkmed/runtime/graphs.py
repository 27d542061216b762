"""Turns passes into Dask graphs: a task for each run of blocks, and a tree that combines them."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, repeat
from typing import Any

from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.sharing import MOST_PIECES
from dkmed.errors import UnseenInputError
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.fan_out import FanOut, fanning_out
from dkmed.runtime.feed import Feed, Keep
from dkmed.runtime.tasks import (
    Job,
    Part,
    combine_task,
    finish_task,
    fold_task,
    parts_task,
    shared_task,
)
from dkmed.sources.base import Source

_TASKS_PER_THREAD = 64  # in one graph, which bounds the driver's and the scheduler's memory
_OUTPUTS_PER_THREAD = 4  # that the driver holds at once, each with a value for every row
_IDLE = 2  # threads for each task, from which it is worth sending to the others
_OUTPUT_COPIES = 4  # as they arrive, are unpacked and are written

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

    def __init__(
        self, job: TaskRef, feeds: list[Feed | None], nodes: list[Node], task_rows: int
    ) -> None:
        self.token = uuid.uuid4().hex  # a reused key could return another fit's result
        self.graph: Graph = {}
        self.job = job
        self.inputs = [feed.add(self.graph, nodes, task_rows) if feed else {} for feed in feeds]
        self.fan_out: TaskRef | None = None
        self.rows: dict[Any, int] = {}  # that each reading task works on

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self.token}", len(self.graph))
        through = (fanning_out, self.fan_out) if self.fan_out else ()
        self.graph[key] = Task(key, *through, function, *arguments)
        return TaskRef(key)

    def hold(self, value: Any) -> TaskRef:
        key = (f"pass-{self.token}", len(self.graph))
        self.graph[key] = DataNode(key, value)
        return TaskRef(key)

    def read(
        self, name: str, task: Callable[..., Any], held: TaskRef, node: Node, *more: TaskRef
    ) -> TaskRef:
        """Add `task(job, held, *what each feed gives, *more, node)`."""
        inputs = *(refs.get(node) for refs in self.inputs), *more
        ref = self.add(name.lower().replace(" ", "_"), task, self.job, held, *inputs, node)
        self.rows[ref.key] = node.size
        return ref


def _above(top: Node, nodes: set[Node], block_rows: int) -> set[Node]:
    """Those from `top` down that have one of the nodes below them."""
    found: set[Node] = set()
    for node in nodes:
        path, at = [], top
        while at != node and at.size > block_rows:
            path.append(at)
            left, right = at.children()
            at = left if node.lo < left.hi else right
        found.update(path if at == node else ())
    return found


class Graphs:
    def __init__(
        self, sources: list[Source | None], executor: Executor, cutting: Callable[[int], int],
        keep: Keep,
    ) -> None:  # fmt: skip
        """`sources` are the rows and the weights."""
        self.executor, self.cutting = executor, cutting
        self._cut_again()
        self.feeds = [Feed(s, executor, self.task_rows, keep) if s else None for s in sources]
        # By the part's node: those whose results a checkpoint holds, and all above them.
        self._stored: dict[Node, tuple[set[Node], set[Node]]] = {}

    def publish(self, job: Job) -> None:
        """For the tasks of all later graphs."""
        self.job = job._replace(gate=self.executor.gate())
        self._job_key = key = (f"job-{uuid.uuid4().hex}", 0)
        (self._job_graph,) = self.executor.keep({key: {key: DataNode(key, self.job)}})

    def fold(self, parts: list[Part], advance: Advance) -> Iterator[tuple[Part, list[Any]]]:
        """Each part, with the result of each of its passes."""
        parts = sorted(parts, key=lambda part: part.node)
        self._cut_again()
        self._note_stored(parts)
        graph_rows = self.task_rows * _TASKS_PER_THREAD * max(self.threads, 4)
        for some in _runs([part for part in parts if self.fits_a_task(part)], graph_rows):
            yield from zip(some, self._fold_small(some, advance), strict=True)
        for some in _runs([part for part in parts if not self.fits_a_task(part)], graph_rows):
            if (first := some[0]).node.size > graph_rows:  # and so alone in its run
                folded = self._fold_in_turns(first, first.node, graph_rows, advance)
                yield first, finish_task(first.steps, folded)
            else:
                tops = [(part, part.node) for part in some]
                yield from zip(some, self._fold_large(tops, True, advance), strict=True)

    def apply(
        self, name: str, nodes: list[Node], task: Callable[..., Any], shared: Any,
        advance: Advance, row_bytes: int = 0, extras: Iterable[Any] = repeat(None),
    ) -> Iterator[Any]:  # fmt: skip
        """Yield `task(job, shared, rows, extra, node)` for each node, a few at a time.

        The driver holds `row_bytes` for each row of those, in their outputs or their extras.
        """
        held = _OUTPUT_COPIES * row_bytes * max(node.size for node in nodes)

        def reads(some: dict[Node, Any], draft: _Draft) -> list[TaskRef]:
            ref = draft.hold(shared)
            return [
                draft.read(name, task, ref, node, draft.hold(own)) for node, own in some.items()
            ]

        waiting = zip(nodes, extras, strict=False)
        while some := dict(islice(waiting, self._outputs_at_once(held))):
            yield from self._compute(partial(reads, some), list(some), advance, self.feeds[:1])

    def count_helpers(self) -> int:
        return self.executor.count_helpers()

    def share(self, function: Callable[..., Any], shared: Any, pieces: list[Any]) -> list[Any]:
        """`function(metric, shared, piece)` for each piece."""

        def tasks(draft: _Draft) -> list[TaskRef]:
            given = shared_task, draft.job, function, draft.hold(shared)
            return [draft.add(function.__name__, *given, draft.hold(piece)) for piece in pieces]

        return self._compute(tasks, [], lambda _: None, [])

    def fits_a_task(self, part: Part) -> bool:
        """In the latest `fold`."""
        return part.node not in self._stored and self._is_task(part, part.node)

    def _cut_again(self) -> None:
        self.threads = self.executor.expected_threads()
        self.task_rows = self.cutting(self.threads)

    def _note_stored(self, parts: list[Part]) -> None:
        """Tasks keep to those of an earlier run, which may have had other threads."""
        checkpoint, self._stored = self.job.checkpoint, {}
        large = [part for part in parts if part.node.size > part.block_rows]
        begun = checkpoint.entries() if checkpoint and large else set()
        for part in large:
            if checkpoint and (nodes := checkpoint.stored_parts(begun.intersection(part.names))):
                self._stored[part.node] = nodes, _above(part.node, nodes, part.block_rows)

    def _is_task(self, part: Part, node: Node) -> bool:
        stored, above = self._stored.get(part.node, ((), ()))
        is_small = node.size <= max(self.task_rows, part.block_rows)
        return node in stored or (is_small and node not in above)

    def _tasks(self, part: Part, node: Node) -> list[Node]:
        if self._is_task(part, node):
            return [node]
        return [task for child in node.children() for task in self._tasks(part, child)]

    def _outputs_at_once(self, held: int) -> int:
        threads = self.executor.expected_threads()
        if not held:
            return _TASKS_PER_THREAD * threads
        least = min(threads, self.executor.own_threads)
        return max(least, min(_OUTPUTS_PER_THREAD * threads, self.executor.own_room // held))

    def _fold_small(self, parts: list[Part], advance: Advance) -> list[Any]:
        runs = {Node(run[0].node.lo, run[-1].node.hi): run for run in _runs(parts, self.task_rows)}

        def reads(draft: _Draft) -> list[TaskRef]:
            refs = []
            for span, run in runs.items():
                refs.append(draft.read(_name(run[0]), parts_task, draft.hold(run), span))
                draft.rows[refs[-1].key] = sum(part.node.size for part in run)
            return refs

        return [found for some in self._compute(reads, list(runs), advance) for found in some]

    def _fold_large(
        self, tops: list[tuple[Part, Node]], finish: bool, advance: Advance
    ) -> list[Any]:
        nodes = [node for part, top in tops for node in self._tasks(part, top)]
        return self._compute(
            lambda draft: [self._tree(draft, *top, finish) for top in tops], nodes, advance
        )

    def _fold_in_turns(self, part: Part, node: Node, graph_rows: int, advance: Advance) -> Any:
        if node.size <= graph_rows or self._is_task(part, node):
            return self._fold_large([(part, node)], False, advance)[0]
        left, right = (
            self._fold_in_turns(part, half, graph_rows, advance) for half in node.children()
        )
        return combine_task(self.job, part.steps, left, right, node)

    def _tree(self, draft: _Draft, part: Part, top: Node, finish: bool) -> TaskRef:
        held, steps = draft.hold(part), draft.hold(part.steps)
        root = self._branch(draft, part, held, steps, top)
        return draft.add("finish", finish_task, steps, root) if finish else root

    def _branch(
        self, draft: _Draft, part: Part, held: TaskRef, steps: TaskRef, node: Node
    ) -> TaskRef:
        # Not a closure: one that calls itself would hold the graph's data until a collection.
        if self._is_task(part, node):
            return draft.read(_name(part), fold_task, held, node)
        below = [self._branch(draft, part, held, steps, child) for child in node.children()]
        return draft.add("combine", combine_task, draft.job, steps, *below, node)

    def _compute(
        self, build: Callable[[_Draft], list[TaskRef]], nodes: list[Node],
        advance: Advance, feeds: list[Feed | None] | None = None,
    ) -> list[Any]:  # fmt: skip
        """The values of the tasks that `build` adds to a graph which reads these nodes."""
        feeds = self.feeds if feeds is None else feeds
        if self.executor.slots != self.job.gate.slots:  # a smaller worker has joined
            self.publish(self.job)
        draft = _Draft(TaskRef(self._job_key), feeds, nodes, self.task_rows)
        if nodes and (each := self.threads // len(nodes)) >= _IDLE and self.threads > MOST_PIECES:
            helpers = FanOut(each, self.executor.compute_in_task, self._job_key, self._job_graph)
            draft.fan_out = draft.hold(helpers)
        keys = [ref.key for ref in build(draft)]
        try:
            return self.executor.compute(
                draft.graph | self._job_graph, keys, set(draft.rows),
                lambda key: advance(draft.rows[key]),
            )  # fmt: skip
        except UnseenInputError:
            if not [feed for feed in feeds if feed and feed.hand_over()]:
                raise
        return self._compute(build, nodes, advance, feeds)


def _name(part: Part) -> str:
    return type(part.steps[-1]).__name__
