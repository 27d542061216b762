"""How the rows are cut up, and how much memory that takes."""

from dataclasses import dataclass

from dask.utils import format_bytes

from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import guha
from dkmed.algorithms.paper.full_merge import most_places
from dkmed.algorithms.paper.tree import Shape
from dkmed.algorithms.refine.effort import CERTIFY_ROWS, Effort, certify_effort, default_effort
from dkmed.errors import InputError
from dkmed.options import Options
from dkmed.pipeline.dataset import Dataset
from dkmed.sources.collection import TASK_BYTES

PROCESS_BYTES = 456 * 2**20  # Python, its libraries, Dask's bookkeeping and Numba's compiler

_BLOCK_ROWS, _BLOCK_CELLS = 2**15, 2**22
_TASKS, _TASK_ROWS = 16, 2**20


@dataclass(frozen=True)
class Plan:
    """Only `task_rows` may depend on the input's chunks, and it changes no result."""

    root: Node
    k: int
    block_rows: int  # the most in a block: the unit of reading, and of every partial sum
    judged_rows: int
    task_rows: int  # a task works through the blocks of a node of at most this size
    effort: Effort
    certify: bool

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
    return max(min(_BLOCK_ROWS, _BLOCK_CELLS // dataset.metric.width), 8 * k)


def most_task_rows(dataset: Dataset) -> int:
    """Unless a block or the input's chunks call for more."""
    row_bytes = dataset.rows.n_columns * dataset.rows.dtype.itemsize
    return max(1, min(_TASK_ROWS, TASK_BYTES // row_bytes))


def task_rows(dataset: Dataset, block_rows: int) -> int:
    """Enough tasks to keep workers busy, yet so few that no chunk is decoded many times."""
    shared_out = min(-(-dataset.n_rows // _TASKS), most_task_rows(dataset))
    chunks = max(source.chunk_rows for source in (dataset.rows, dataset.weights) if source)
    return max(block_rows, shared_out, 2 * chunks)


def make_plan(dataset: Dataset, options: Options) -> Plan:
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
    thrifty = options.merge == "checked" and not options.block_size and n_rows > block_rows
    return Plan(
        root=Node(0, n_rows),
        k=k,
        block_rows=block_rows,
        judged_rows=min(block_rows, max(8 * k, 128)) if thrifty else block_rows,
        task_rows=task_rows(dataset, block_rows),
        effort=default_effort(n_rows, k, dataset.metric),
        certify=options.certify and n_rows <= CERTIFY_ROWS,
    )


def task_bytes(dataset: Dataset, rows: int, centres: int) -> int:
    """The most memory that a task takes to measure so many rows against so many centres."""
    source, metric = dataset.rows, dataset.metric
    point = metric.width * metric.dtype.itemsize
    decoding = sum(source.chunk_bytes for source in (dataset.rows, dataset.weights) if source)
    block = min(rows, source.n_rows) * (source.n_columns * source.dtype.itemsize + 3 * point + 256)
    partial_results = min(16 * centres, source.n_rows) * (3 * point + 256)
    return decoding + block + partial_results


def fit_bytes(
    dataset: Dataset, plan: Plan, options: Options, n_candidates: int = 0
) -> tuple[int, int]:
    """The memory of one task, and that of the driver's own work between the passes."""
    metric, rows = dataset.metric, plan.block_rows
    point = metric.width * metric.dtype.itemsize
    centres = max(2 * plan.k, n_candidates // 8)
    driver = n_candidates * (3 * point + 256)
    if options.algorithm == "guha":
        rows = max(rows, guha.largest_node(dataset.n_rows, plan.k, options.delta))
        driver += rows * (3 * point + 256)
    task = task_bytes(dataset, rows, centres)
    if dataset.n_rows > plan.block_rows or n_candidates:  # a failed check brings full merges
        task += 64 * most_places(max(4 * plan.k, n_candidates))
    if options.refine or plan.certify:
        effort = certify_effort(dataset.n_rows, plan.k) if plan.certify else plan.effort
        driver += effort.summary_rows * (3 * point + 512) + effort.pairs * 48
    return task, driver


def least_limit(held: int, task: int, driver: int) -> int:
    """The driver keeps much of its own memory while tasks run, so the two add up."""
    return PROCESS_BYTES + held + driver + task


def tasks_that_fit(
    limit: int, held: int, task: int, driver: int = 0, whose: str = "this process"
) -> int:
    """How many tasks one process may run at once. Refuses a job that cannot fit."""
    needed = least_limit(held, task, driver)
    if needed > limit:
        remedy = "raise the limit"
        if task > driver:
            remedy += ", lower block_size, or store the data in smaller chunks of whole rows"
        elif driver > held:
            remedy += ", or do without certify or refine"
        raise InputError(
            f"this job needs {format_bytes(needed)} of memory, but {whose} may use "
            f"{format_bytes(limit)}: {remedy}."
        )
    return 1 + (limit - needed) // task
