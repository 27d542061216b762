"""The driver of a fit."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from dkmed.algorithms.sending import sending_to
from dkmed.algorithms.sharing import sharing
from dkmed.errors import InputError
from dkmed.pipeline.memory import kept_bytes, reserve
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.predict import Assignment
from dkmed.pipeline.stage import Fit, Stage
from dkmed.pipeline.stages import (
    candidates,
    certify,
    columns,
    coreset,
    estimate,
    extraction,
    guha,
    holding,
    identity,
    measure,
    named_sites,
    polish,
    search,
    sizes,
    tree,
    unreachable,
)
from dkmed.runtime.compiling import compiling_ahead
from dkmed.runtime.connect import open_executor
from dkmed.runtime.crew import reading_on
from dkmed.runtime.executor import Executor
from dkmed.runtime.feed import Keep
from dkmed.runtime.progress import open_progress
from dkmed.storage import Location

OVERFLOW = "the cost overflows float64: scale the data or the weights down."

_BEFORE_THE_TREE = (identity, columns, unreachable, named_sites, estimate, coreset, holding)
TO_THE_ROOT = (*_BEFORE_THE_TREE, tree, candidates, guha)
_WHOLE_FIT = (*TO_THE_ROOT, search, extraction, polish, certify, sizes, measure)


def stages(plan: Plan) -> list[Stage]:
    return [stage for module in _WHOLE_FIT if (stage := module.stage(plan))]


def make_room(plan: Plan, executor: Executor) -> int:
    """Refuse a job that cannot fit. Gives the bytes of the rows, if there is room to keep them."""
    reserve(plan, executor)
    wanted = kept_bytes(plan.dataset)
    if wanted <= executor.spare_bytes():
        return wanted
    if not all(Location(path).is_local for path in plan.dataset.paths):
        executor.expect_waiting()
    return 0


def _try_outputs(outputs: Sequence[Location], executor: Executor) -> None:
    for target in outputs:
        from dkmed.results.store.target import probe_beside, try_as_worker

        with target.failures("write"), probe_beside(target) as probe:
            executor.on_each_worker(partial(try_as_worker, probe))


@contextmanager
def running(
    plan: Plan, modules: tuple = _WHOLE_FIT, open_sink: Callable[[], Any] | None = None,
    outputs: Sequence[Location] = (),
) -> Iterator[Fit]:  # fmt: skip
    """Check that the job fits, and run its stages. More passes can be made until the end.

    `outputs` are where the workers will write.
    """
    dataset, options = plan.dataset, plan.options
    if not plan.openings:  # then it depends on the estimate of k
        certify.warn_if_too_large(plan)
    with (
        dataset.placing(),
        open_progress(options.verbose) as progress,
        open_executor(options, dataset.rows, dataset.weights) as executor,
        reading_on(options, executor),
    ):
        kept = make_room(plan, executor)
        _try_outputs(outputs, executor)
        dataset.warn_of_slips()
        keep = Keep.ALL if kept else Keep.PARSED
        runner = dataset.runner(executor, progress, plan.block_rows, plan.cutting.task_rows, keep)
        state = Fit(plan, runner, open_sink)
        try:
            with (
                sharing(executor.pool if executor.own_threads > 1 else None),
                sending_to(runner.graphs),
                compiling_ahead(executor, dataset.metric.dtype, kept),
            ):
                for module in modules:
                    if stage := module.stage(state.plan):
                        stage.run(state)
                yield state
        except OverflowError as error:
            if error.args:  # from the user's own distance function
                raise
            raise InputError(OVERFLOW) from None
        finally:
            state.close()


def assignment_of(done: Fit) -> Assignment:
    metric, labels = done.runner.metric.at_most(math.inf), done.runner.graphs.job.labels
    dataset = replace(done.plan.dataset, metric=metric, labels=labels)
    return Assignment(dataset, done.medoids, done.plan.options)


def fit(plan: Plan) -> tuple[Fit, Assignment]:
    with running(plan) as done:
        return done, assignment_of(done)
