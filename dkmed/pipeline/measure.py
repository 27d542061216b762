"""Measure the clusters over all rows, and make the result."""

from typing import Any

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.errors import warn
from dkmed.metrics.base import Metric
from dkmed.pipeline.description import Describe, Description, sample_positions
from dkmed.pipeline.extraction import Project
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import NOT_WORTH_A_READ, Fit, Stage
from dkmed.pipeline.writing import WriteLabels
from dkmed.results.record import Profile, Result
from dkmed.sources.base import Source


def _profile(metric: Metric, source: Source, found: Description) -> Profile:
    weights, far, medoids = found.tally.weights, found.farthest, found.medoids
    shown = found.sample.plus(medoids)
    places, axes = metric.picture(shown.points, shown.raw)
    places = np.clip(places.astype(np.float64), -3e38, 3e38).astype(np.float32)
    k, n_sample = medoids.points.size, found.sample.points.size
    # One request, since a table may have to be read again for it.
    records = source.records([*medoids.points.positions.tolist(), *far.points.positions.tolist()])
    return Profile(
        sizes=found.sizes,
        costs=found.tally.costs,
        radii=metric.distances(found.largest_costs),
        silhouettes=np.divide(found.silhouette_sums, weights, out=np.zeros(k), where=weights > 0),
        sample_xy=places[:n_sample],
        sample_labels=found.sample.labels,
        medoid_xy=places[n_sample:],
        axes=axes,
        far_indices=far.points.positions,
        far_labels=far.labels,
        far_distances=metric.distances(far.costs),
        far_records={c: v[k:] for c, v in records.items()} if records else metric.cells(far.raw),
        medoid_records={c: v[:k] for c, v in records.items()}
        if records
        else metric.cells(medoids.raw),
    )


def _describe(fit: Fit, sink: Any) -> Description:
    dataset = fit.plan.dataset
    written = fit.runner.along(WriteLabels(fit.medoids, sink)) if sink else None
    step = Describe(fit.medoids, sample_positions(dataset), dataset.given.in_memory)
    found = fit.runner.run("Measuring the clusters", step)
    fit.failure = written().failure if written else None
    return found


def _describe_the_best(fit: Fit) -> Description:
    """Cost the rivals on the way. Only if one wins is there another read."""
    sink = fit.open_sink() if fit.open_sink else None
    tallies = [None if cost is not None else fit.runner.along(Project(m)) for m, cost in fit.rivals]
    found = _describe(fit, sink)
    least, measured = found.tally.cost, fit.medoids
    for (medoids, most_cost), served in zip(fit.rivals, tallies, strict=True):
        # The extraction carries the guarantee, so it wins by any margin.
        cost = served().cost if served else (most_cost or 0.0) * (1 + NOT_WORTH_A_READ)
        if cost < least:
            fit.medoids, least = medoids, cost
    return found if fit.medoids is measured else _describe(fit, sink)


def _run(fit: Fit) -> None:
    dataset, metric, found = fit.plan.dataset, fit.runner.metric, _describe_the_best(fit)
    reported = fit.root.centres if fit.root.extracted is None else fit.extraction(fit.plan.k)
    positions, cost = fit.medoids.positions, found.tally.cost
    if empty := int((found.sizes == 0).sum()):
        warn(
            f"only {len(positions) - empty} of the {len(positions)} medoids are distinct, so some "
            "clusters are empty: the data has duplicate rows."
        )
    for doubt in metric.doubts(fit.medoids, found.sample.points):
        warn(doubt)
    if fit.bound is not None:
        fit.bound = metric.exact_bound(float(fit.bound), total(found.tally.weights))
    fit.labels = found.labels
    fit.result = Result(
        options=fit.plan.options.decisive(),
        n_rows=dataset.n_rows,
        n_features=dataset.given.n_features,
        cost=cost,
        lower_bound=None if fit.bound is None else min(cost, fit.bound),
        medoid_indices=positions,
        candidate_indices=reported.positions,
        cluster_weights=found.tally.weights,
        centers=metric.centers(found.medoids.raw, positions),
        schema=dataset.given.schema,
        scaling=metric.scaling,
        profile=_profile(metric, dataset.given, found),
    )


def stage(plan: Plan) -> Stage:
    return Stage(_run, ["measure"])
