"""How much memory a job takes."""

from dkmed.algorithms.paper import guha
from dkmed.algorithms.paper.full_merge import most_places
from dkmed.algorithms.refine.effort import certify_effort
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.plan import Plan


def task_bytes(dataset: Dataset, rows: int, centres: int) -> int:
    """The most memory that a task takes to measure so many rows against so many centres."""
    source, metric = dataset.rows, dataset.metric
    point = metric.point_bytes
    decoding = sum(source.chunk_bytes for source in (dataset.rows, dataset.weights) if source)
    block = min(rows, source.n_rows) * (source.row_bytes + 3 * point + 256)
    partial_results = min(16 * centres, source.n_rows) * (3 * point + 256)
    return decoding + block + partial_results


def fit_bytes(plan: Plan) -> tuple[int, int]:
    """The memory of one task, and that of the driver's own work between the passes."""
    dataset, options = plan.dataset, plan.options
    metric, rows = dataset.metric, plan.block_rows
    point = metric.point_bytes
    centres = max(2 * plan.k, plan.n_sites // 8)
    driver = plan.n_sites * (3 * point + 256)
    if options.algorithm == "guha":
        rows = max(rows, guha.largest_node(dataset.n_rows, plan.k, options.delta))
        driver += rows * (3 * point + 256)
    task = task_bytes(dataset, rows, centres)
    if dataset.n_rows > plan.block_rows or plan.n_sites:  # a failed check brings full merges
        task += 64 * most_places(max(4 * plan.k, plan.n_sites))
    if options.refine or plan.certify:
        effort = (
            certify_effort(dataset.n_rows, plan.k, options.effort) if plan.certify else plan.effort
        )
        driver += effort.summary_rows * (3 * point + 512) + effort.pairs * 48
    return task, driver


def kept_bytes(dataset: Dataset) -> int:
    """Of the decoded rows and weights that are not in memory already."""
    stored = (s for s in (dataset.rows, dataset.weights) if s and not s.in_memory)
    return sum(source.n_rows * source.row_bytes for source in stored)
