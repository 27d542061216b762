"""The driver of a fit."""

import inspect
import warnings
from collections.abc import Iterator, Set
from contextlib import contextmanager
from typing import Any

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.paper.bound import allow_for_blur
from dkmed.algorithms.refine.effort import CERTIFY_ROWS
from dkmed.algorithms.sharing import sharing
from dkmed.errors import InputError
from dkmed.metrics.space import Points, join
from dkmed.options import Options
from dkmed.pipeline import roots
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.describe import Describe, Description, profile_of, sample_positions
from dkmed.pipeline.plan import Plan, fit_bytes, make_plan
from dkmed.pipeline.refine import certify, refine
from dkmed.pipeline.survey import open_checkpoint, scale_columns
from dkmed.results.record import Result
from dkmed.runtime.connect import open_executor
from dkmed.runtime.progress import open_progress
from dkmed.runtime.runner import Runner

MOST_CANDIDATES = 100_000
OVERFLOW = "the cost overflows float64: scale the data or the weights down."


def fit(
    dataset: Dataset, options: Options, candidates: Any = None
) -> tuple[Result, Points, np.ndarray]:
    """The result, its medoids as points, and the labels if the input is in memory."""
    plan = make_plan(dataset, options)
    sites = check_candidates(candidates, dataset, options)
    if options.certify and not plan.certify:
        _warn(
            f"certify is limited to {CERTIFY_ROWS:,} rows and there are {dataset.n_rows:,}, so the "
            "lower bound is the tree's."
        )
    with start(dataset, options, plan, 0 if sites is None else len(sites)) as runner:
        root = find_root(runner, plan, options, sites)
        medoids = root.extraction(plan.k)
        bound = root.bound if dataset.metric.power else None
        if options.refine:
            medoids = refine(runner, plan, root, restricted=sites is not None)
        if plan.certify:
            medoids, proven = certify(runner, root, medoids, restricted=sites is not None)
            bound = max(bound or 0.0, proven)
        step = Describe(medoids, sample_positions(dataset), dataset.given.in_memory)
        found: Description = runner.run("Measuring the clusters", step)
    return _result(dataset, options, root, found, bound), medoids, found.labels


@contextmanager
def start(
    dataset: Dataset, options: Options, plan: Plan, n_candidates: int = 0
) -> Iterator[Runner]:
    """Check that the job fits, open its checkpoint, and scale the columns if need be."""
    with open_progress(options.verbose) as progress, open_executor(options) as executor:
        executor.reserve(dataset.held_bytes, *fit_bytes(dataset, plan, options, n_candidates))
        runner = Runner(dataset, executor, progress, plan.block_rows, plan.task_rows)
        if options.checkpoint is not None:
            runner.publish(open_checkpoint(runner, options))
        if options.standardize or options.metric == "gower":
            scale_columns(runner, gower=options.metric == "gower")
        try:
            with sharing(executor.pool):
                yield runner
        except OverflowError as error:
            if error.args:  # from the user's own distance function
                raise
            raise InputError(OVERFLOW) from None


def find_root(
    runner: Runner, plan: Plan, options: Options, sites: np.ndarray | None = None
) -> roots.Root:
    if sites is not None:
        return roots.restricted_root(runner, options, sites)
    build = roots.guha_root if options.algorithm == "guha" else roots.tree_root
    return build(runner, plan, options)


def check_candidates(candidates: Any, dataset: Dataset, options: Options) -> np.ndarray | None:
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


def _warn(message: str) -> None:
    """Point at the caller's own line, whichever method it came in by."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("dkmed.", "sklearn.")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def _warn_of_blank_medoids(found: Description) -> None:
    """Gower compares shared columns alone, so a row with few values is near very many others."""
    medoids = found.medoids.points
    known = np.isfinite(medoids.values).sum(axis=1)
    shown = join(found.sample.points, medoids)
    usual = np.median(np.isfinite(shown.values).sum(axis=1))
    if (blank := 2 * known <= usual).any():
        _warn(
            f"the medoid in row {medoids.positions[blank][0]} has only {known[blank][0]} of "
            f"{medoids.values.shape[1]} values, which makes it look near many rows: drop or fill "
            "such rows, or leave them out of the candidates."
        )


def _result(
    dataset: Dataset, options: Options, root: roots.Root, found: Description, bound: float | None
) -> Result:
    positions, cost = found.medoids.points.positions, found.tally.cost
    if empty := int((found.sizes == 0).sum()):
        _warn(
            f"only {len(positions) - empty} of the {len(positions)} medoids are distinct, so some "
            "clusters are empty: the data has duplicate rows."
        )
    if dataset.metric.tolerates_missing:
        _warn_of_blank_medoids(found)
    if bound is not None:
        bound = min(cost, allow_for_blur(float(bound), dataset.metric, total(found.tally.weights)))
    centers = found.medoids.raw if dataset.items is None else dataset.items[positions]
    if centers.dtype.kind == "f" and centers.itemsize > 8:  # Zarr has no long double
        centers = centers.astype(np.float64)
    return Result(
        options=options.decisive(),
        n_rows=dataset.n_rows,
        n_features=dataset.given.n_columns if dataset.items is None else None,
        cost=cost,
        lower_bound=bound,
        medoid_indices=positions,
        candidate_indices=root.candidates,
        cluster_weights=found.tally.weights,
        centers=None if dataset.precomputed else centers,
        schema=dataset.given.schema,
        scaling=dataset.metric.scaling,
        profile=profile_of(dataset, options, found),
    )
