"""How much memory a job takes."""

from dkmed.algorithms.paper import guha, tree
from dkmed.algorithms.paper.full_merge import most_places
from dkmed.algorithms.refine.coreset import share_of
from dkmed.algorithms.refine.effort import Effort, kept_sites
from dkmed.algorithms.refine.proof_effort import certify_effort
from dkmed.algorithms.sizes.effort import MOST_PAIRS
from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.pipeline.describe.members import sample_bytes
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.pipeline.plan import Plan
from dkmed.runtime.executor import MOST_THREADS, Executor
from dkmed.runtime.feed import shares_borders

_ROW_BYTES = 256  # of the weights, labels, costs and indices that go with a row
_POOL = 18  # the most sites for each medoid that the tree adds to the searched rows
# Under sizes: a row's label, its list with the work on it, all else for a held row, and a pair.
_LABEL_BYTES, _LIST_BYTES, _HELD_BYTES, _PROOF_BYTES = 4, 120, 700, 24
_PLACE_BYTES = 64  # in a list of a full merge


def _centre_bytes(metric: Metric) -> int:
    return 3 * metric.point_bytes * (not metric.columns_are_sites) + _ROW_BYTES


def task_bytes(dataset: Dataset, rows: int, centres: int) -> int:
    """The most memory that a task takes to measure so many rows against so many centres."""
    source, metric = dataset.rows, dataset.metric
    point = metric.point_bytes
    decoding = sum(source.chunk_bytes for source in (dataset.rows, dataset.weights) if source)
    # A block, the next one, and the pieces that it is joined from, whose room a screen then takes.
    row = 3 * source.row_bytes + (metric.copies + dataset.omit) * point + _ROW_BYTES
    partial_results = min(16 * centres, max(source.n_rows, dataset.n_sites)) * _centre_bytes(metric)
    return decoding + min(rows, source.n_rows) * row + partial_results


def _search_bytes(effort: Effort, plan: Plan) -> int:
    metric, rows = plan.dataset.metric, effort.coreset_rows
    sites = plan.n_sites or rows + _POOL * plan.k
    pairs = min(effort.most_pairs, rows * sites)
    table = rows * kept_sites(effort, plan.k, sites, metric) * metric.dtype.itemsize
    held = pairs * (4 + metric.dtype.itemsize + 12)  # a row and a cost, and the dual's copy
    return 2 * rows * (metric.point_bytes + metric.screen_bytes + _ROW_BYTES) + held + table


def merge_bytes(plan: Plan) -> int:
    """A task's part of a full merge, which a failed check brings too."""
    may_merge = plan.root.size > plan.judged_rows or plan.n_sites
    return _PLACE_BYTES * most_places(max(4 * plan.k, plan.n_sites)) if may_merge else 0


def fit_bytes(plan: Plan) -> tuple[int, int]:
    """The memory of one task, and that of the driver's own work between the passes."""
    dataset, options = plan.dataset, plan.options
    metric, rows, n_rows = dataset.metric, plan.block_rows, dataset.n_rows
    least_rows, most_rows = map(plan.cutting.task_rows, (MOST_THREADS, 1))
    point, centre = metric.point_bytes, _centre_bytes(metric)
    driver = (dataset.n_sites if dataset.has_own_sites else plan.n_sites) * centre
    if options.algorithm == "guha":
        rows = max(rows, guha.largest_node(n_rows, plan.k, options.delta))
        driver += rows * centre
    task = task_bytes(dataset, rows, max(2 * plan.k, plan.n_sites // 8))
    task += min(tree.table_rows(metric, plan.k), n_rows) ** 2 * metric.dtype.itemsize
    if not dataset.rows.in_memory and shares_borders(dataset.rows, least_rows):
        task += 2 * dataset.rows.chunk_rows * dataset.rows.row_bytes
    if dataset.rows.is_parsed:  # a band, as it is parsed and as it is parked
        task += 2 * min(most_rows + dataset.rows.chunk_rows, n_rows) * dataset.rows.row_bytes
    task += merge_bytes(plan)
    if plan.openings:
        task, driver = task + plan.openings.costs.nbytes, driver + 2 * plan.openings.costs.nbytes
    efforts = list(plan.efforts) if plan.has_coreset else []
    if plan.certify:
        efforts.append(certify_effort(n_rows, plan.k, options.effort, plan.n_sites or None))
        task = max(task, n_rows * (point + _ROW_BYTES // 2))  # a pricing task has all the rows
    if efforts:
        drawn = max(effort.drawn_rows for effort in efforts)
        task += 2 * share_of(drawn, min(most_rows, n_rows), n_rows) * point
        driver += drawn * (point + _ROW_BYTES // 4)
        driver += max(_search_bytes(effort, plan) for effort in efforts)
    if dataset.demand is not None:
        task, driver = task + dataset.demand.nbytes, driver + dataset.demand.nbytes
    if plan.sizes:
        held = plan.sizes_effort.held_rows
        task += 2 * _LABEL_BYTES * n_rows + _LIST_BYTES * min(most_rows, n_rows) * (held < n_rows)
        driver += held * (2 * point + _HELD_BYTES) + _LIST_BYTES * n_rows * (held < n_rows)
        driver += (
            _PROOF_BYTES * bool(plan.sizes_effort.proving) * min(n_rows * plan.pairs[1], MOST_PAIRS)
        )
    return task, max(driver, sample_bytes(dataset))


def reserve(plan: Plan, executor: Executor) -> None:
    """Refuse a job that cannot fit."""
    try:
        executor.reserve(plan.dataset.metric.held_bytes, *fit_bytes(plan))
    except InputError as error:
        raise InputError(error.cause, error.remedy + _savings(plan)) from None


def _savings(plan: Plan) -> str:
    """To follow a remedy: the option that would spare this fit the most memory, if there is one."""
    task, driver = fit_bytes(plan)
    if plan.dataset.metric.held_bytes > max(task, driver):
        return ""
    if task > driver:
        return ". A lower `block_size` needs less"
    if plan.certify:
        return ". It needs less without `certify`"
    return ". It needs less with refine=False" if plan.options.refine else ""


def kept_bytes(dataset: Dataset) -> int:
    """Of the decoded rows and weights that are not in memory already."""
    stored = (s for s in (dataset.rows, dataset.weights) if s and not s.in_memory)
    return sum(source.n_rows * source.row_bytes for source in stored)
