"""Measure the clusters over all rows, and make the result."""

import math
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.refine.proof_effort import can_certify
from dkmed.batches import join
from dkmed.errors import UserError
from dkmed.metrics.base import Metric
from dkmed.pipeline.describe import spread
from dkmed.pipeline.describe.clusters import Describe, Description, Rows, sample_positions
from dkmed.pipeline.describe.doubts import warn_of_doubts
from dkmed.pipeline.describe.explanation import origin_of, sample_of
from dkmed.pipeline.describe.labels import WriteLabels
from dkmed.pipeline.describe.loads import Load, Loads, no_way
from dkmed.pipeline.describe.members import Quota
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.rivals import contest
from dkmed.pipeline.stage import Fit, Stage
from dkmed.results.record import MOST_QUANTILE_ROWS, CostParts, Profile, Records, Result
from dkmed.sources.base import Source


class Found(NamedTuple):
    clusters: Description
    quantiles: np.ndarray | None
    loads: Loads | None


def _records(metric: Metric, source: Source, *parts: Rows, first: int = 0) -> list[Records | None]:
    """In one request, since a table may have to be read again for it."""
    positions = [p - first for rows in parts for p in rows.points.positions.tolist()]
    raw = None if metric.holds_rows else join([rows.raw for rows in parts])
    found, shown = source.records(positions, raw), [dict[str, Any]()] * len(parts)
    if not found:
        found = {way.title: way.at(positions) for way in source.row_names()}
        shown = [metric.display().cells(rows.raw) or {} for rows in parts]
    ends = np.cumsum([rows.points.size for rows in parts]).tolist()
    return [
        {name: cells[end - rows.points.size : end] for name, cells in found.items()} | own or None
        for rows, end, own in zip(parts, ends, shown, strict=True)
    ]


def _cost_parts(fit: Fit, found: Description) -> CostParts:
    tariff, weight = fit.runner.metric.tariff, float(found.unserved[1])
    return CostParts(
        serving=0.0 if tariff.covers else found.tally.cost,
        opening=all_opened(fit.plan.openings, fit.medoids) / tariff.unit,
        left_out=weight and weight * (tariff.price / tariff.unit),
    )


def _size_bounds(fit: Fit, loads: Loads) -> np.ndarray:
    assert fit.plan.sizes
    if fit.plan.sizes.equal:
        return np.full((fit.medoids.size, 2), [loads.loads.min(), loads.loads.max()])
    return np.column_stack(fit.plan.sizes.of(fit.medoids))


def _profile(
    fit: Fit, found: Description, quantiles: np.ndarray | None, loads: Loads | None
) -> Profile:
    metric, dataset, positions = fit.runner.metric, fit.plan.dataset, fit.medoids.positions
    certifiable = can_certify(metric, *fit.plan.pairs, found.sample.points, fit.medoids)
    weights, far, medoids = found.tally.weights, found.farthest, found.medoids
    k, n_sample = len(weights), found.sample.points.size
    shown, openings = join([found.sample, medoids]), fit.plan.openings
    has_parts = metric.tariff.is_capped or openings
    places, axes = metric.plain().display().picture(shown.points, shown.raw)
    places = np.clip(places.astype(np.float64), -3e38, 3e38).astype(np.float32)
    if not dataset.has_own_sites:
        medoid_records, far_records = _records(metric, dataset.given, medoids, far)
    elif dataset.sites is not None:
        (medoid_records,) = _records(metric, dataset.sites, medoids, first=dataset.first_site)
        (far_records,) = _records(metric, dataset.given, far)
    else:
        (far_records,), schema = _records(metric, dataset.given, far), dataset.given.schema
        columns = (positions - dataset.first_site).tolist()
        medoid_records = {"name": [schema.names[j] for j in columns]} if schema else None
    return Profile(
        sizes=found.sizes,
        costs=found.tally.costs,
        radii=metric.distances(found.largest_costs),
        silhouettes=np.divide(found.silhouette_sums, weights, out=np.zeros(k), where=weights > 0),
        sample_xy=places[:n_sample],
        sample_labels=found.sample.labels,
        medoid_xy=places[n_sample:] if medoids.points.size else np.zeros((k, 2), np.float32),
        axes=axes,
        far_indices=far.points.positions,
        far_labels=far.labels,
        far_distances=metric.distances(far.costs),
        far_records=far_records,
        medoid_records=medoid_records,
        cost_quantiles=quantiles,
        unserved=found.unserved if found.unserved[0] else None,
        cost_parts=np.array(_cost_parts(fit, found)) if has_parts else None,
        opening_costs=openings and openings.of(fit.medoids) / metric.tariff.unit,
        loads=loads and loads.loads,
        size_bounds=_size_bounds(fit, loads) if loads and fit.plan.sizes else None,
        displaced=loads.displaced if loads and fit.plan.sizes else None,
        n_sites=dataset.n_sites if dataset.has_own_sites else None,
        fixed=np.flatnonzero(np.isin(positions, fit.plan.fixed)).tolist() or None,
        n_candidates=fit.plan.n_sites if 0 < fit.plan.n_sites < dataset.n_sites else None,
        origin=origin_of(dataset, certifiable),
        traits=sample_of(dataset, metric, found, places[:n_sample], far_records),
    )


def _describe(fit: Fit, sink: Any) -> Found:
    dataset, medoids, runner = fit.plan.dataset, fit.medoids, fit.runner
    written = runner.along(WriteLabels(medoids, sink)) if sink else None
    lines = None
    if dataset.metric.columns_are_sites:
        lines = runner.along(spread.Spread(medoids, -(-dataset.n_rows // MOST_QUANTILE_ROWS)))
    has_loads = fit.plan.sizes or dataset.demand is not None
    loads = runner.along(Load(medoids, dataset.demand)) if has_loads else None
    members = Quota.of(dataset, medoids.size), dataset.metric.display().form.has_values
    step = Describe(medoids, sample_positions(dataset), dataset.given.in_memory, *members)
    found = runner.run("Measuring the clusters", step)
    fit.failure = written().failure if written else fit.failure
    if dataset.sites is not None:
        raw, k = dataset.site_rows[medoids.positions - dataset.first_site], medoids.size
        found = found._replace(medoids=Rows(medoids, raw, np.arange(k), np.zeros(k)))
    quantiles = spread.quantiles(lines(), medoids.size) if lines else None
    return Found(found, quantiles, loads() if loads else None)


def _describe_the_best(fit: Fit) -> Found:
    """Cost the rivals and check the labels on the way. Only a change brings another read."""
    ceiling = fit.runner.metric.tariff.price
    fit.measure_with(fit.runner.metric.at_most(math.inf))
    try:
        sink = fit.open_sink() if fit.open_sink else None
    except UserError as failure:
        sink, fit.failure = None, failure
    while True:
        has_changed, measured = fit.recheck(), fit.medoids
        decide = contest(fit, ceiling)[1]
        found = _describe(fit, sink)
        decide()
        if fit.medoids is measured and not has_changed():
            return found


def _run(fit: Fit) -> None:
    dataset, tariff = fit.plan.dataset, fit.runner.metric.tariff
    found, quantiles, loads = _describe_the_best(fit)
    if loads and not loads.keep_the_sizes(fit.plan, fit.medoids):
        raise no_way(fit.plan)
    reported = fit.root.centres if fit.root.extracted is None else fit.extraction(fit.plan.k)
    metric, positions = fit.runner.metric, fit.medoids.positions - dataset.first_site
    cost, weight = _cost_parts(fit, found).total, total(found.tally.weights) + found.unserved[1]
    warn_of_doubts(fit, found, tariff)
    if fit.bound is not None:
        fit.bound = metric.exact_bound(float(fit.bound), float(weight))
    fit.labels = found.labels
    fit.result = Result(
        options=fit.plan.options.decisive(),
        n_rows=dataset.n_rows,
        n_features=dataset.given.n_features,
        cost=cost,
        lower_bound=None if fit.bound is None or cost == math.inf else min(cost, fit.bound),
        medoid_indices=positions,
        candidate_indices=reported.positions - dataset.first_site,
        cluster_weights=found.tally.weights,
        centers=metric.centers(found.medoids.raw, positions),
        schema=dataset.given.schema,
        scaling=metric.scaling,
        profile=_profile(fit, found, quantiles, loads),
    )


def stage(plan: Plan) -> Stage:
    return Stage(_run, ["measure"])
