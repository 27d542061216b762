"""Let the metric learn what it must of the columns, such as their scales."""

from typing import NamedTuple

import numpy as np

from dkmed.metrics.scaling import Columns
from dkmed.pipeline.inputs.sites import naming_the_sites
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.runtime.passes import Block


class Survey(NamedTuple):
    def on_block(self, block: Block) -> Columns:
        return block.metric.survey(block.raw, block.positions, block.omit)


def _run(fit: Fit) -> None:
    runner, dataset = fit.runner, fit.plan.dataset
    columns = runner.run("Measuring the columns", Survey())
    if dataset.sites is not None:  # the scales are those of the rows, but gaps count in both
        with naming_the_sites(dataset.sites):
            sites = runner.metric.survey(
                dataset.site_rows, np.arange(dataset.n_sites), dataset.omit
            )
        columns = columns._replace(missing=columns.missing or sites.missing)
    runner.change(metric=runner.metric.learn(columns))


def stage(plan: Plan) -> Stage | None:
    return Stage(_run, ["columns"]) if plan.dataset.metric.learns_columns else None
