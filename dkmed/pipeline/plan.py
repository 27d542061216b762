"""All that is settled before a row is read: the sites, the blocks, the tasks and the effort."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import guha
from dkmed.algorithms.paper.tree import Shape
from dkmed.algorithms.refine.effort import CERTIFY_ROWS, Effort, efforts
from dkmed.errors import InputError
from dkmed.options import Options
from dkmed.pipeline.dataset import Dataset
from dkmed.sources.collection import TASK_BYTES

MOST_CANDIDATES = 100_000

_BLOCK_ROWS, _BLOCK_CELLS = 2**15, 2**22  # a block's own work then outweighs the cost of a call
_LEAST_BLOCK_ROWS = 256
_LEAST_JUDGED_ROWS = 128  # they cost next to nothing, and a small k's bound gains from them
_TASKS, _TASK_ROWS = 16, 2**20  # enough to share among threads, and short enough to redo


@dataclass(frozen=True)
class Plan:
    """Only `task_rows` may depend on the input's chunks, and it changes no result."""

    dataset: Dataset
    options: Options
    sites: np.ndarray | None  # the positions that may be medoids; None if every row may
    root: Node
    k: int
    block_rows: int  # the most in a block: the unit of reading, and of every partial sum
    judged_rows: int
    task_rows: int  # a task works through the blocks of a node of at most this size
    efforts: tuple[Effort, ...]  # of each search
    certify: bool

    @property
    def effort(self) -> Effort:
        return self.efforts[0]

    @property
    def n_sites(self) -> int:
        """Those that are held apart from the rows."""
        return 0 if self.sites is None else len(self.sites)

    @property
    def holds_all_rows(self) -> bool:
        """Whether the driver's summary is the data itself."""
        return self.options.refine and self.effort.drawn_rows >= self.root.size

    @property
    def lone_reads(self) -> int:
        """For passes that wait for a read of all rows, where the tree is built node by node."""
        unhashed = self.options.checkpoint is not None and not self.dataset.metric.learns_columns
        return int(self.options.refine or unhashed)

    @property
    def shape(self) -> Shape:
        return Shape(self.k, self.judged_rows, -(-self.root.size // 4))

    def count(self, most_rows: int) -> int:
        """How many nodes `root.cut(most_rows)` gives."""
        levels = self.root.levels_above(most_rows)
        if levels == 0:
            return 1
        # The nodes one level up differ by one row, and the smaller ones may already fit.
        small, n_large = divmod(self.root.size, 2 ** (levels - 1))
        return 2**levels if small > most_rows else 2 ** (levels - 1) + n_large


def default_block_rows(dataset: Dataset, k: int) -> int:
    metric = dataset.metric
    rows = min(_BLOCK_ROWS, _BLOCK_CELLS // metric.width)
    if metric.compiled:  # so that even small data is shared among threads, if its costs are slow
        rows = min(rows, max(int(_BLOCK_CELLS // metric.expense), _LEAST_BLOCK_ROWS))
    return max(rows, 8 * k)


def most_task_rows(dataset: Dataset) -> int:
    """Unless a block or the input's chunks call for more."""
    return max(1, min(_TASK_ROWS, TASK_BYTES // dataset.rows.row_bytes))


def task_rows(dataset: Dataset, block_rows: int) -> int:
    """Enough tasks to keep workers busy, yet so few that no chunk is decoded many times."""
    shared_out = min(-(-dataset.n_rows // _TASKS), most_task_rows(dataset))
    chunks = max(source.chunk_rows for source in (dataset.rows, dataset.weights) if source)
    return max(block_rows, shared_out, 2 * chunks)


def make_plan(dataset: Dataset, options: Options, candidates: Any = None) -> Plan:
    n_rows, k = dataset.n_rows, int(options.n_clusters)
    options.check_k(n_rows)
    if options.algorithm == "guha":
        points = guha.largest_node(n_rows, k, options.delta)
        if points > guha.MOST_POINTS:
            raise InputError(
                f"algorithm='guha' would hold {points:,} points in one node, past its limit of "
                f"{guha.MOST_POINTS:,}: use the default algorithm."
            )
    block_rows = int(options.block_size or default_block_rows(dataset, k))
    # The lowest levels give the best bound; above them, reading all rows buys little.
    many = min(block_rows, max(_BLOCK_CELLS // dataset.metric.expense, 8 * k))
    thrifty = options.merge == "checked" and not options.block_size and n_rows > many
    least = _LEAST_JUDGED_ROWS if dataset.metric.compiled else 0
    return Plan(
        dataset=dataset,
        options=options,
        sites=_check_candidates(candidates, dataset, options),
        root=Node(0, n_rows),
        k=k,
        block_rows=block_rows,
        judged_rows=min(block_rows, max(8 * k, least)) if thrifty else block_rows,
        task_rows=task_rows(dataset, block_rows),
        efforts=efforts(n_rows, k, dataset.metric, options.effort),
        certify=options.certify and n_rows <= CERTIFY_ROWS,
    )


def _check_candidates(candidates: Any, dataset: Dataset, options: Options) -> np.ndarray | None:
    """The distinct positions, ascending."""
    if candidates is None:
        return None
    if options.algorithm == "guha":
        raise InputError("candidates need algorithm='restricted': Guha's has no such form.")
    try:
        positions = np.asarray(list(candidates) if isinstance(candidates, Set) else candidates)
    except ValueError:  # ragged
        positions = np.empty((0, 0))
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise InputError(
            "candidates must be a flat list of whole row positions; for a mask, pass "
            "np.flatnonzero(mask)."
        )
    if (outside := (positions < 0) | (positions >= dataset.n_rows)).any():
        raise InputError(
            f"candidate {positions[outside][0]} is not a row: positions run from 0 to "
            f"{dataset.n_rows - 1}."
        )
    positions = np.unique(positions).astype(np.int64)
    options.check_k(len(positions), "candidates")
    if len(positions) > MOST_CANDIDATES:
        raise InputError(
            f"{len(positions):,} candidates are past the limit of {MOST_CANDIDATES:,}: pass fewer."
        )
    return positions
