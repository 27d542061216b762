"""Measuring rows against fixed medoids: labels, distances and costs, eagerly or lazily."""

import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from dkmed.algorithms.nodes import Node
from dkmed.errors import InputError, RowError, UnseenInputError
from dkmed.metrics.points import Points
from dkmed.metrics.space import matrix
from dkmed.options import Options
from dkmed.pipeline.cutting import Cutting
from dkmed.pipeline.describe.doubts import warn_of_unserved
from dkmed.pipeline.describe.price import Price
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.pipeline.memory import task_bytes
from dkmed.pipeline.plan import default_block_rows
from dkmed.runtime.connect import open_executor
from dkmed.runtime.executor import MOST_THREADS
from dkmed.runtime.passes import Block
from dkmed.runtime.progress import open_progress
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Job, reading
from dkmed.sources.arrays.dask import TASK_BYTES
from dkmed.sources.base import Source

_MOST_CHUNK_CELLS = 2**20
_ROWS_AT_ONCE = 2**12
_USUAL_CHUNKS = 16
_LEAST_TASK_ROWS = 256  # each task prepares the medoids anew
_LABEL_BYTES = 12  # with its distance
_SENT_BYTES = 16 << 20  # of the user's own columns, to one task
_SENT_LAZILY = 192 << 20  # the room for a table that a lazy array takes along, to whatever cluster
_MOST_LAZY_CHUNKS = 2**14  # past this, a task for each would cost more than it does


def _blocks(job: Job, rows: Any, node: Node) -> Iterator[Block]:
    size = max(1, min(8 * _ROWS_AT_ONCE, 2**22 // job.metric.width))
    if node.size:
        with reading(job, rows, None, node.cut(size)) as blocks:
            yield from blocks


def _nearest(
    job: Job, medoids: Points, rows: Any, _: Any, node: Node
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and distances. A row that is not served has -1, and NaN if it is missing."""
    labels, distances = np.full(node.size, -1, np.int32), np.full(node.size, np.nan)
    for block in _blocks(job, rows, node):
        service, at = block.service(medoids), block.rows()[0].positions - node.lo
        labels[at], distances[at] = service.labels, job.metric.distances(service.near.first)
    return labels, distances


def _labels(job: Job, medoids: Points, rows: Any, _: Any, node: Node) -> np.ndarray:
    return _nearest(job, medoids, rows, None, node)[0]


def _distances(job: Job, medoids: Points, rows: Any, _: Any, node: Node) -> np.ndarray:
    out = np.full((node.size, medoids.size), np.nan, job.metric.dtype)
    for block in _blocks(job, rows, node):
        points, _ = block.rows()
        out[points.positions - node.lo] = job.metric.distances(
            matrix(job.metric.plain().between(points, medoids))
        )
    return out


def _write(job: Job, shared: tuple[Points, Any], rows: Any, _: Any, node: Node) -> int:
    """Gives the count of rows that cannot be served."""
    medoids, sink = shared
    labels, distances = _nearest(job, medoids, rows, None, node)
    sink.write(node.lo, labels, distances)
    return int(np.isinf(distances).sum())


def _write_file(job: Job, shared: tuple[Points, Any], rows: Any, own: Any, node: Node) -> int:
    medoids, sink = shared
    labels, distances = _nearest(job, medoids, rows, None, node)
    with job.gate.admitted():
        sink.write(node.lo, own, labels, distances)
    return int(np.isinf(distances).sum())


def _placing(source: Source | None, task: Callable[..., np.ndarray], *given: Any) -> np.ndarray:
    """A lazy task has no caller who could look up the line of a bad row."""
    try:
        return task(*given)
    except RowError as error:
        found: InputError = error
        with suppress(OSError):  # a worker may see only the scratch copy
            found = source.placed(error) if source else error
        raise found from None


def stored_chunk_rows(dataset: Dataset, columns: int = 1) -> int:
    """Rows in a chunk of the output: a whole number of the input's chunks."""
    wanted = min(
        max(dataset.n_rows // _USUAL_CHUNKS, 8 * _ROWS_AT_ONCE),
        8 * _MOST_CHUNK_CELLS // (columns + 7),
        max(1, TASK_BYTES // dataset.rows.row_bytes),
    )
    unit = dataset.rows.chunk_rows
    return max(1, min(max(wanted // unit, 1) * unit, dataset.n_rows))


@dataclass(frozen=True)
class Assignment:
    dataset: Dataset
    medoids: Points
    options: Options
    open_runner: Runner | None = None  # a fit's own, which may have kept the rows
    are_new: bool = False  # these rows, so that no fit has warned of them

    def chunk_rows(self) -> int:
        """Of a store. Slow rows get small chunks, since no two tasks can share one."""
        usual, fine = stored_chunk_rows(self.dataset), self._cutting().task_rows(MOST_THREADS)
        if fine >= min(usual, self.dataset.n_rows // _USUAL_CHUNKS):
            return usual
        return fine - fine % self.dataset.rows.chunk_rows or fine

    def labels(self) -> Any:
        if self.dataset.given.in_memory:
            return np.concatenate([labels for labels, _ in self.pieces()])
        return self._array(_labels, (), np.dtype(np.int32))

    def distances(self) -> Any:
        return self._array(_distances, (self.medoids.size,), self.dataset.metric.dtype)

    def cost(self) -> float:
        with self._runner() as runner:
            paid = runner.run("Scoring", Price(self.medoids, np.inf))
        return paid.cost / self.dataset.metric.tariff.unit

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Labels and distances, in row order."""
        unserved = 0
        with self._runner(chunks_only=True) as runner:
            for piece in runner.apply(
                "Labelling", self._tasks(runner), _nearest, self.medoids, _LABEL_BYTES
            ):
                unserved += int(np.isinf(piece[1]).sum())
                yield piece
        self._warn(unserved)

    def write(self, sink: Any) -> None:
        """Have the workers write each chunk."""
        with self._runner(chunks_only=True) as runner:
            shared, nodes = (self.medoids, sink), self._tasks(runner, sink.chunk_rows)
            self._warn(sum(runner.apply("Writing labels", nodes, _write, shared)))

    def write_files(self, own: Any, first: Any, writing: Callable[[int], Any]) -> None:
        """Have the workers write a file each. They read the `own` columns too, where they can.

        `first` is a piece of those. `writing` opens the sink, given the last file's first row.
        """
        with self._runner(chunks_only=True) as runner:

            def write(nodes: list[Node], extras: Iterable[Any], row_bytes: int) -> None:
                with writing(nodes[-1].lo) as sink:
                    work = "Writing labels", nodes, _write_file, (self.medoids, sink)
                    self._warn(sum(runner.apply(*work, row_bytes, extras, last_alone=True)))

            nodes = self._tasks(runner)
            with suppress(UnseenInputError):
                if (extras := own.for_tasks(nodes)) is not None:
                    return write(nodes, extras, 0)
            row_bytes = first.nbytes // len(first) + 1
            nodes = self._runs(min(nodes[0].size, max(_SENT_BYTES // row_bytes, 1)))
            write(nodes, own.read_here(nodes), row_bytes)

    def _warn(self, unserved: int) -> None:
        dataset, k = self.dataset, self.medoids.size
        warn_of_unserved(unserved * self.are_new, dataset.n_rows, k, dataset.metric.tariff)

    def _cutting(self) -> Cutting:
        return Cutting(self.dataset, _LEAST_TASK_ROWS, self.medoids.size)

    def _runs(self, size: int) -> list[Node]:
        n_rows = self.dataset.n_rows
        return [Node(lo, min(lo + size, n_rows)) for lo in range(0, n_rows, size)]

    def _tasks(self, runner: Runner, chunk_rows: int = 0) -> list[Node]:
        """Each has whole chunks."""
        chunk_rows = chunk_rows or self.chunk_rows()
        wanted = self._cutting().task_rows(runner.graphs.executor.expected_threads())
        most = max(stored_chunk_rows(self.dataset), self.dataset.rows.skipped_rows)
        return self._runs(max(min(wanted, most) // chunk_rows, 1) * chunk_rows)

    def _chunk_rows_of(self, columns: int) -> int:
        return min(self.chunk_rows(), stored_chunk_rows(self.dataset, columns))

    def _lazy_chunks(self, columns: int = 1) -> list[Node]:
        """The input's own, so that the two line up, unless it has none or a great many."""
        source = self.dataset.given
        if (lengths := source.partitions) is not None:
            return [Node(*edges) for edges in pairwise(accumulate(lengths, initial=0))]
        size = max(source.chunk_rows, source.skipped_rows)
        if size == 1 or source.n_rows > _MOST_LAZY_CHUNKS * size:
            return self._runs(self._chunk_rows_of(columns))
        if source.may_be_sent:  # nobody chose a table's parts with a wide output in mind
            size = -(-size // -(-size * columns // (32 * _MOST_CHUNK_CELLS)))
        return self._runs(size)

    @contextmanager
    def _runner(self, chunks_only: bool = False) -> Iterator[Runner]:
        if self.open_runner:
            yield self.open_runner
            return
        dataset = replace(self.dataset, weights=None) if chunks_only else self.dataset
        options, k = self.options, self.medoids.size
        block_rows = int(options.block_size or default_block_rows(dataset, k))
        with (
            dataset.placing(),
            open_progress(options.verbose) as progress,
            open_executor(options, dataset.rows, dataset.weights) as executor,
        ):
            rows = default_block_rows(dataset, 1) if chunks_only else block_rows
            needed = task_bytes(dataset, rows, k) + 2 * _LABEL_BYTES * max(
                stored_chunk_rows(dataset), dataset.rows.skipped_rows
            )
            executor.reserve(dataset.metric.held_bytes, needed)
            yield dataset.runner(
                executor, progress, block_rows, Cutting(dataset, block_rows, k).task_rows
            )

    def _array(
        self, task: Callable[..., np.ndarray], tail: tuple[int, ...], dtype: np.dtype
    ) -> Any:
        """NumPy for input in memory, else a lazy Dask array that needs no open executor."""
        if self.dataset.given.in_memory:
            chunks = self._runs(self._chunk_rows_of(*tail or [1]))
            out = np.empty((self.dataset.n_rows, *tail), dtype)
            with self._runner(chunks_only=True) as runner:
                found = runner.apply("Labelling", chunks, task, self.medoids, out[:1].nbytes)
                for chunk, piece in zip(chunks, found, strict=True):
                    out[slice(*chunk)] = piece
            return out
        import dask.array

        self.dataset.rows.hand_over(_SENT_LAZILY, may_copy=False)
        chunks, token = self._lazy_chunks(*tail), uuid.uuid4().hex
        name, job, medoids = f"dkmed-{token}", f"job-{token}", f"medoids-{token}"
        lines, given = f"lines-{token}", self.dataset.given
        graph: dict[Any, Any] = {
            lines: DataNode(lines, given if self.are_new and given.place else None),
            job: DataNode(job, self.dataset.job),
            medoids: DataNode(medoids, self.medoids),
        }
        for i, node in enumerate(chunks):
            key, rows = (name, i, *(0 for _ in tail)), (f"rows-{token}", i)
            graph.update(self.dataset.rows.graph(rows, *node))
            shared = TaskRef(job), TaskRef(medoids), TaskRef(rows)
            graph[key] = Task(key, _placing, TaskRef(lines), task, *shared, None, node)
        sizes = (tuple(node.size for node in chunks), *((size,) for size in tail))
        return dask.array.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))
