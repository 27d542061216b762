"""How a source's rows reach the tasks: kept after their first read, or streamed in each."""

import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable
from enum import Enum, auto
from functools import partial
from typing import Any

from dask.task_spec import List, Task, TaskRef

from dkmed import batches
from dkmed.algorithms.nodes import Node
from dkmed.runtime.executor import Executor, Graph
from dkmed.runtime.parked import Parked
from dkmed.sources.base import Held, Reader, Source

_LEAST_BAND_BYTES = 4 << 20  # a smaller request to a remote store is mostly waiting
# A task has over half its most rows. With more chunks than this, its borders add under a tenth.
_FEW_CHUNKS = 24
_LARGE_BAND = (
    4  # times a task's rows, which are then cut out where it lies, or all of it would travel
)


class Keep(Enum):
    NONE = auto()
    PARSED = auto()  # rows that are slow to make, on the disk of the process that made them
    ALL = auto()  # in memory


def _load(source: Any, lo: int, hi: int) -> Held:
    return Held(source.reader(lo, hi).read(lo, hi), lo)


def _park(scratch: str | None, source: Any, lo: int, hi: int) -> Parked:
    return Parked(_load(source, lo, hi).rows, lo, scratch)


class _Stitched:
    """Piece i gives the rows from edges[i] to edges[i + 1]."""

    def __init__(self, edges: list[int], pieces: list[Any]) -> None:
        self.edges, self.pieces = edges, pieces
        self.in_memory = all(getattr(piece, "in_memory", False) for piece in pieces)
        self.readers: dict[int, Reader] = {}

    def reader(self, lo: int, hi: int) -> Reader:
        return _Stitched(self.edges, self.pieces)

    def read(self, lo: int, hi: int) -> Any:
        edges, parts = self.edges, []
        for i in range(bisect_right(edges, lo) - 1, bisect_left(edges, hi)):
            if i not in self.readers:
                self.readers = {i: self.pieces[i].reader(edges[i], edges[i + 1])}
            parts.append(self.readers[i].read(max(lo, edges[i]), min(hi, edges[i + 1])))
        return parts[0] if len(parts) == 1 else batches.join(parts)


def shares_borders(source: Source, task_rows: int) -> bool:
    """Whether the chunk between two streaming tasks is a task of its own, and so is read once."""
    return source.chunk_rows > 1 and task_rows < min(_FEW_CHUNKS * source.chunk_rows, source.n_rows)


class Feed:
    def __init__(self, source: Source, executor: Executor, task_rows: int, keep: Keep) -> None:
        self.source, self.executor = source, executor
        self.token = uuid.uuid4().hex
        self.kept: dict[Node, Graph] = {}
        self.edges: list[int] = []  # of the bands that are kept, which hold whole chunks
        parks = keep is Keep.PARSED and source.is_parsed
        self.load = partial(_park, source.scratch) if parks else _load
        if parks or keep is Keep.ALL or source.in_memory:
            rows = (
                task_rows
                if source.in_memory
                else max(task_rows, _LEAST_BAND_BYTES // source.row_bytes)
            )
            starts = {source.chunk_around(node.lo)[0] for node in Node(0, source.n_rows).cut(rows)}
            self.edges = [*sorted(starts), source.n_rows]

    def hand_over(self) -> bool:
        """After a worker could not see something. False if these rows have no other way to it."""
        if is_changed := self.source.hand_over(self.executor.own_room, may_copy=True):
            self.token, self.kept = uuid.uuid4().hex, {}
        return is_changed

    def add(self, graph: Graph, nodes: Iterable[Node], task_rows: int) -> dict[Node, TaskRef]:
        """Add to the graph, for each node, what gives a reader of its rows."""
        token, refs = uuid.uuid4().hex, {}
        pieces = {
            node: self._bands(node) if self.edges else self._cut(node, task_rows) for node in nodes
        }
        if self.edges:
            self._keep(
                sorted({band for bands in pieces.values() for band in bands} - set(self.kept))
            )
        for node, parts in pieces.items():
            keys: list[Hashable] = []
            for part in parts:
                if self.edges:
                    keys.append(self._band_key(part))
                    graph.update(self.kept[part])
                    if part.size > _LARGE_BAND * node.size:
                        own = Node(max(part.lo, node.lo), min(part.hi, node.hi))
                        band, keys[-1] = keys[-1], (f"rows-{token}", *own)
                        graph[keys[-1]] = Task(keys[-1], _load, TaskRef(band), *own)  # type: ignore[arg-type]
                else:
                    keys.append((f"rows-{token}", *part))
                    is_border = part.lo < node.lo or part.hi > node.hi
                    graph.update(
                        self._loading(keys[-1], part)
                        if is_border
                        else self.source.graph(keys[-1], *part)
                    )
            key = (f"stitch-{token}", *node)
            edges = [parts[0].lo, *(part.hi for part in parts)]
            graph[key] = Task(key, _Stitched, edges, List(*map(TaskRef, keys)))  # type: ignore[arg-type]
            refs[node] = TaskRef(key)
        return refs

    def _bands(self, node: Node) -> list[Node]:
        first, last = bisect_right(self.edges, node.lo) - 1, bisect_left(self.edges, node.hi)
        return [Node(self.edges[i], self.edges[i + 1]) for i in range(first, last)]

    def _band_key(self, band: Node) -> tuple[Any, ...]:
        return (f"rows-{self.token}", *band)

    def _keep(self, bands: list[Node]) -> None:
        keys = [self._band_key(band) for band in bands]
        graphs = {
            key: self.source.graph(key, *band)
            if self.source.in_memory
            else self._loading(key, band, self.load)
            for key, band in zip(keys, bands, strict=True)
        }
        self.kept.update(zip(bands, self.executor.keep(graphs), strict=True))

    def _cut(self, node: Node, task_rows: int) -> list[Node]:
        """The node, with the whole of each chunk that it shares with a neighbour."""
        if not shares_borders(self.source, task_rows):
            return [node]
        head, tail = (Node(*self.source.chunk_around(row)) for row in (node.lo, node.hi - 1))
        inner = Node(
            head.hi if head.lo < node.lo else node.lo, tail.lo if tail.hi > node.hi else node.hi
        )
        parts = (
            [head] * (head.lo < node.lo) + [inner] * (inner.size > 0) + [tail] * (tail.hi > node.hi)
        )
        return list(dict.fromkeys(parts))

    def _loading(self, key: Any, rows: Node, load: Any = _load) -> Graph:
        inner = (f"source-{key[0]}", *rows)
        return self.source.graph(inner, *rows) | {key: Task(key, load, TaskRef(inner), *rows)}  # type: ignore[arg-type]
