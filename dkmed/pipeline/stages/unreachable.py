"""Put a ceiling on costs, where a site may be unable to serve a row."""

import numpy as np

from dkmed.metrics.points import Points
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage


def set_ceiling(fit: Fit, sample: Points) -> None:
    if not (metric := fit.runner.metric).tariff.is_capped:
        fit.measure_with(metric.with_ceiling(sample))


def _run(fit: Fit) -> None:
    positions = np.arange(fit.plan.root.size)
    set_ceiling(fit, fit.runner.metric.prepare(positions[:, None], positions))


def stage(plan: Plan) -> Stage | None:
    """A matrix that is read in runs has to wait for its coreset."""
    metric = plan.dataset.metric
    return Stage(_run, [], reads=0) if metric.row_kind.is_matrix and metric.holds_rows else None
