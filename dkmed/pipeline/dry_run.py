"""What a fit would do, for `--dry-run`."""

from contextlib import closing
from typing import Any

from dkmed.kinds import RowKind
from dkmed.messages import counted
from dkmed.pipeline.describe.explanation import unclustered
from dkmed.pipeline.fit import make_room, stages
from dkmed.pipeline.memory import fit_bytes, merge_bytes
from dkmed.pipeline.plan import Plan
from dkmed.runtime.executor import Threads
from dkmed.runtime.limits import (
    PROCESS_BYTES,
    USUAL_PROCESS_BYTES,
    least_limit,
    own_memory_limit,
    tasks_that_fit,
)


def outline(plan: Plan) -> dict[str, Any]:
    """Reads only a sample, and contacts no cluster. It refuses and warns as a fit would."""
    held, source = plan.dataset.metric.held_bytes, plan.dataset.given
    task, driver = fit_bytes(plan)
    limit = plan.options.memory_bytes or own_memory_limit()
    with closing(Threads(plan.options)) as threads:
        kept = make_room(plan, threads)
    plan.dataset.warn_of_slips()
    tasks = plan.count(plan.cutting.task_rows(threads.slots))
    passes = [name for stage in stages(plan) for name in stage.passes]
    usual = task - merge_bytes(plan) * ("merge" not in passes)
    is_read_once = kept or source.in_memory or source.is_parsed
    reads = source.is_surveyed + (1 if is_read_once else sum(s.reads for s in stages(plan)))
    metric, width = plan.dataset.metric, source.n_features
    ragged = {RowKind.TEXTS: "texts", RowKind.SERIES: "series"}.get(metric.row_kind, "items")
    return {
        "n_rows": source.n_rows,
        "n_columns": width,
        # The command prints "read", but programs may rely on this.
        "rows_are": ragged if width is None else f"rows of {counted(width, 'column')}",
        "read": plan.dataset.account,
        "k": plan.k,
        "k_is_assumed": bool(plan.openings),
        "blocks": plan.count(plan.block_rows),
        "block_rows": min(plan.block_rows, source.n_rows),
        "tasks_per_pass": tasks,
        "passes": passes,
        "reads": reads,
        "other_columns": 0 if source.in_memory else len(unclustered(plan.dataset)[0]),
        "bytes_kept": kept,
        "peak_bytes": USUAL_PROCESS_BYTES
        + held
        + driver
        + min(threads.slots, tasks) * usual
        + kept,
        "bytes_to_read": source.n_rows * source.row_bytes * reads,
        "bytes_per_task": task,
        "bytes_on_driver": driver,
        "bytes_per_process": PROCESS_BYTES + held,
        "least_memory_limit": least_limit(held, task, driver),
        "memory_limit": limit,
        "tasks_that_fit": tasks_that_fit(limit, held, task, driver),
    }
