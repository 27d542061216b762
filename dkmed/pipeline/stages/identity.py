"""Open the checkpoint. The first read hashes the data, to find the part that is about it."""

import json

import numpy as np

from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.runtime.checkpoint import Checkpoint


def _run(fit: Fit) -> None:
    options, schema = fit.plan.options, fit.plan.dataset.given.schema
    assert options.checkpoint is not None
    name, held = fit.runner.metric.identity()
    texts = [bool(column) for column in schema.categories] if schema else []
    if params := options.decisive().get("metric_params"):
        name += json.dumps(params, sort_keys=True)
    if fit.plan.dataset.sites is not None:  # they may change the form in which rows are measured
        name += f" beside sites, as {type(fit.runner.metric).__name__} in {fit.runner.metric.dtype}"
    how = (name, options.objective, bool(options.standardize), options.nan_policy)
    setting = (held, np.flatnonzero(texts), how)
    fit.runner.change(
        checkpoint=Checkpoint.open(options.checkpoint, options.storage_options, *setting)
    )


def stage(plan: Plan) -> Stage | None:
    return None if plan.options.checkpoint is None else Stage(_run, ["hash"], reads=0)
