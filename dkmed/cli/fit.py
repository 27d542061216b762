import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import click

from dkmed.cli import flags, outputs, screen
from dkmed.errors import InputError
from dkmed.messages import counted, warn

if TYPE_CHECKING:
    from dkmed.pipeline.plan import Plan
    from dkmed.results.record import Result


@click.command(cls=flags.Grouped)
@click.argument("data", nargs=-1, required=True)
@flags.group(
    flags.CLUSTERING,
    click.option(
        "-k",
        "--n-clusters",
        type=flags.OneK(),
        help="How many clusters to make; with --opening-cost, the most.",
    ),
)
@flags.clustering
@flags.group(
    "Output",
    flags.text_option(
        "--medoids",
        metavar="PATH",
        help="Write the chosen rows whole, as .csv, .parquet, .xlsx or .geojson.",
    ),
    flags.text_option(
        "--labels", metavar="PATH", help=f"Write each row's cluster, as {flags.LABEL_FORMS}."
    ),
    flags.text_option(
        "--report", metavar="PAGE.html", help="Write a page that explains the clusters."
    ),
    flags.text_option(
        "--out", metavar="RESULT.zarr", help="Save the result, for predict and report."
    ),
    flags.as_json,
    flags.overwrite,
)
@flags.reading
@flags.siting
@flags.group(
    flags.SITING,
    flags.per_site_option(
        "--opening-cost", help="What each medoid adds to the cost; it chooses k."
    ),
)
@flags.sizing
@flags.group(
    flags.TUNING,
    click.option(
        "--certify", is_flag=True, help="Take longer, to prove how near the cost is to the best."
    ),
    flags.positions_option("--init", help="Also start the search from these medoids."),
)
@flags.tuning
@flags.running
@flags.group(
    flags.RUNNING,
    flags.checkpoint,
    click.option("--dry-run", is_flag=True, help="Print the reads and memory needed, and stop."),
)
def fit(
    data: tuple[str, ...], out: str | None, labels: str | None, medoids: str | None,
    report: str | None, as_json: bool, overwrite: bool, dry_run: bool, sites: str | None,
    candidates: str | None, fixed: str | None, init: str | None, demand: Any, **given: Any,
) -> None:  # fmt: skip
    """Split DATA into k clusters, each around one of its rows.

    Those rows are the medoids. They are chosen so that the cost, the sum of the distances from all
    rows to their nearest medoids, is small.

    DATA is a path or URL: CSV, Excel, Parquet, Arrow, JSON Lines, Zarr, HDF5, .npy, .npz, FASTA,
    .fps or .ts. Many files may be given as a folder, a pattern or several arguments.
    """
    if given["n_clusters"] is None and given["opening_cost"] is None:
        raise click.UsageError("Missing option '-k' / '--n-clusters', or '--opening-cost'.")
    # Not through the estimator: importing scikit-learn would take longer than a small fit.
    from dkmed.options import PER_SITE, Options
    from dkmed.pipeline.fit import assignment_of, running
    from dkmed.pipeline.inputs.dataset import open_dataset
    from dkmed.pipeline.plan import make_plan
    from dkmed.sources.crew import Crew, working_with
    from dkmed.storage import Location

    reading, nan_policy = flags.take_input(data, given), flags.take_nan_policy(given)
    options = Options(**given, nan_policy=nan_policy)
    where: dict[str, Any] = {"overwrite": overwrite, "storage_options": options.storage_options}
    lists = candidates, fixed, init
    files = [value for value in (demand, *map(given.get, PER_SITE)) if isinstance(value, str)]
    named = *data, reading.weights, sites, *lists, *files, options.checkpoint
    inputs = [path for path in named if path]
    _check_targets(out, labels, medoids, report, inputs, where)
    with working_with(Crew()) if dry_run else nullcontext():  # which contacts no cluster
        dataset = open_dataset(reading, options, sites=sites, demand=demand)
        plan = make_plan(dataset, options, *flags.typed(*lists))
        if labels:
            outputs.check_contents(labels, dataset)
        if medoids:
            outputs.check_contents(medoids, dataset, plan.k)
    if dry_run:
        from dkmed.pipeline.dry_run import outline

        (screen.print_json if as_json else _print_outline)(outline(plan))
        return
    shared = [
        path for path in (out, labels) if path and (path is out or outputs.workers_write(path))
    ]
    targets = [Location.resolved(path, options.storage_options) for path in shared]
    with ExitStack() as stack:
        draft = cache(lambda: stack.enter_context(_drafting(out, plan, where)))
        with running(
            plan, open_sink=(lambda: draft().sink) if out else None, outputs=targets
        ) as done:

            def save() -> None:
                with stack:  # the result then stands, whatever becomes of the other outputs
                    if done.failure:
                        raise done.failure
                    draft().finish(done.result)

            def label() -> None:
                assignment = replace(assignment_of(done), open_runner=done.runner)
                outputs.write_labels(str(labels), assignment, done.result, **where)

            def choose() -> None:
                outputs.write_medoids(str(medoids), done, **where)

            def explain() -> None:
                from dkmed.results.report.page import write_report

                write_report(done.result, str(report), overwrite=overwrite)

            try:
                steps = (save, out), (choose, medoids), (label, labels), (explain, report)
                _try_each(step for step, path in steps if path)
            finally:  # the medoids of a long fit are worth having even if a disk is full
                if as_json:
                    screen.print_json(_as_json(done.result))
                else:
                    screen.print_result(done.result)


def _try_each(steps: Iterable[Callable[[], None]]) -> None:
    """An output that fails does not cost the others. The last failure ends the command."""
    failures = []
    for step in steps:
        try:
            step()
        except Exception as failure:
            failures.append(failure)
    for earlier in failures[:-1]:
        warn(str(earlier))
    if failures:
        raise failures[-1]


def _drafting(out: Any, plan: "Plan", where: dict[str, Any]) -> Any:
    from dkmed.pipeline.predict import stored_chunk_rows
    from dkmed.results.store.saving import drafting

    return drafting(out, plan.root.size, chunk_rows=stored_chunk_rows(plan.dataset), **where)


def _check_targets(
    out: str | None,
    labels: str | None,
    medoids: str | None,
    report: str | None,
    inputs: list[Any],
    where: dict[str, Any],
) -> None:
    """Refuse before the work what would be refused after it."""
    targets = [os.path.abspath(path) + os.sep for path in (out, labels, medoids, report) if path]
    if any(a.startswith(b) for i, a in enumerate(targets) for b in targets[:i] + targets[i + 1 :]):
        raise InputError(
            "--out, --labels, --medoids and --report overlap", "give each a path of its own"
        )
    if out:
        from dkmed.results.store.target import check_target

        if out.lower().endswith((".csv", ".tsv", ".parquet", ".xlsx", ".geojson", ".html")):
            raise InputError(
                f"--out takes a Zarr result, not {out}",
                "use --labels, --medoids or --report for that",
            )
        check_target(out, inputs=inputs, **where)
    if labels:
        outputs.check_labels_target(labels, inputs=inputs, **where)
    if medoids:
        outputs.check_medoids_target(medoids, inputs=inputs, **where)
    if report:
        from dkmed.results.report.page import check_report_target

        check_report_target(report, overwrite=where["overwrite"])


def _as_json(result: "Result") -> dict[str, Any]:
    from dkmed.results.wording import cost_parts, share_left_out

    profile, parts = result.profile, cost_parts(result)._asdict()
    unserved = profile.unserved
    return {
        "n_rows": result.n_rows,
        "n_sites": result.profile.n_sites,
        "k": len(result.medoid_indices),
        "cost": screen.finite(result.cost),
        "cost_parts": {name: screen.finite(value) for name, value in parts.items()},
        "lower_bound": result.lower_bound,
        "n_candidates": result.profile.n_candidates,
        "fixed": result.medoid_indices[result.profile.fixed or []].tolist(),
        "medoid_indices": result.medoid_indices.tolist(),
        "cluster_sizes": result.profile.sizes.tolist(),
        "cluster_weights": result.cluster_weights.tolist(),
        "cluster_loads": (profile.sizes if profile.loads is None else profile.loads).tolist(),
        "displaced_rows": 0 if profile.displaced is None else int(profile.displaced[:-1].sum()),
        "cluster_costs": result.profile.costs.tolist(),
        "unserved_rows": 0 if unserved is None else int(unserved[0]),
        "unserved_weight": 0.0 if unserved is None else float(unserved[1]),
        "unserved_share": share_left_out(result),
        "columns": list(result.schema.names) if result.schema else None,
        "medoids": result.profile.medoid_records,
    }


def _print_outline(plan: dict[str, Any]) -> None:
    from collections import Counter

    from dask.utils import format_bytes

    passes = [name if n == 1 else f"{name} x{n}" for name, n in Counter(plan["passes"]).items()]
    assumed = ", assumed until the opening costs have chosen it" * plan["k_is_assumed"]
    others = counted(plan["other_columns"], "other column")
    others = f"{'':9}and one of {others}, to describe the clusters\n"
    click.echo(
        f"Input:   {plan['read']}; k = {plan['k']:,}{assumed}\n"
        f"Blocks:  {plan['blocks']:,} of up to {plan['block_rows']:,} rows, in "
        f"{counted(plan['tasks_per_pass'], 'task')} a pass\n"
        f"Passes:  {', '.join(passes)}\n"
        f"Reads:   about {plan['reads']}, of {format_bytes(plan['bytes_to_read'])} in all, decoded"
        f"{'; the rows stay in memory' if plan['bytes_kept'] else ''}\n"
        f"{others * bool(plan['other_columns'])}"
        f"Memory:  {format_bytes(plan['bytes_per_task'])} per task, "
        f"{format_bytes(plan['bytes_on_driver'])} for the search between passes, and "
        f"{format_bytes(plan['bytes_per_process'])} allowed for each process itself\n"
        f"Limit:   {format_bytes(plan['memory_limit'])}, which has room for "
        f"{plan['tasks_that_fit']:,} tasks at once\n"
        f"Peak:    about {format_bytes(plan['peak_bytes'])} on this machine's threads, and more "
        "while kernels are compiled"
    )
