"""Put a ceiling on costs, where a site may be unable to serve a row."""

import numpy as np

from dkmed.metrics.points import Points
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage


def cap(fit: Fit, sample: Points) -> None:
    if (metric := fit.runner.metric.capped(sample)) is not fit.runner.metric:
        fit.runner.change(metric=metric)


def _run(fit: Fit) -> None:
    positions = np.arange(fit.plan.root.size)
    cap(fit, fit.runner.metric.prepare(positions[:, None], positions))


def stage(plan: Plan) -> Stage | None:
    """A matrix that is read in runs has to wait for its coreset."""
    metric = plan.dataset.metric
    return Stage(_run, [], reads=0) if metric.row_kind.is_matrix and metric.holds_rows else None
