"""What a fit would do, for `--dry-run`."""

from typing import Any

from dkmed.options import Options
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.fit import check_candidates
from dkmed.pipeline.plan import (
    PROCESS_BYTES,
    Plan,
    fit_bytes,
    least_limit,
    make_plan,
    tasks_that_fit,
)
from dkmed.runtime.executor import own_memory_limit

_PASSES_PER_MERGE = 5  # typical; the data decides


def _passes(dataset: Dataset, plan: Plan, options: Options, n_candidates: int) -> list[str]:
    names = ["hash"] if options.checkpoint is not None else []
    if options.standardize or options.metric == "gower":
        names.append("columns")
    if n_candidates:
        halvings = ((n_candidates - 1) // (2 * plan.k)).bit_length()
        names += ["candidates"] + ["merge"] * (_PASSES_PER_MERGE * halvings)
    else:
        names.append("tree")
        if options.merge == "full" and options.algorithm == "restricted":
            names += ["merge"] * (_PASSES_PER_MERGE * plan.root.levels_above(plan.block_rows))
    names.append("weigh")
    if options.refine:
        any_row = plan.effort.summary_rows < dataset.n_rows and not n_candidates
        names += ["summarize", "nominate", "cost"] if any_row else ["summarize", "cost"]
    return names + ["certify"] * plan.certify + ["measure", "labels"]


def outline(dataset: Dataset, options: Options, candidates: Any = None) -> dict[str, Any]:
    """Reads no rows and contacts no cluster. Refuses a job that cannot fit, as a fit would."""
    plan = make_plan(dataset, options)
    sites = check_candidates(candidates, dataset, options)
    n_candidates = 0 if sites is None else len(sites)
    task, driver = fit_bytes(dataset, plan, options, n_candidates)
    limit = options.memory_bytes or own_memory_limit()
    passes, source = _passes(dataset, plan, options, n_candidates), dataset.given
    size = source.n_rows * source.n_columns * source.dtype.itemsize
    return {
        "n_rows": source.n_rows,
        "n_columns": source.n_columns,
        "k": plan.k,
        "blocks": plan.count(plan.block_rows),
        "block_rows": min(plan.block_rows, source.n_rows),
        "tasks_per_pass": plan.count(plan.task_rows),
        "passes": passes,
        "bytes_to_read": size * (1 if dataset.precomputed else len(passes)),
        "bytes_per_task": task,
        "bytes_on_driver": driver,
        "bytes_per_process": PROCESS_BYTES + dataset.held_bytes,
        "least_memory_limit": least_limit(dataset.held_bytes, task, driver),
        "memory_limit": limit,
        "tasks_that_fit": tasks_that_fit(limit, dataset.held_bytes, task, driver),
    }
