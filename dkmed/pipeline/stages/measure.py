"""Measure the clusters over all rows, and make the result."""

import math
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.refine.proof_effort import can_certify
from dkmed.batches import join
from dkmed.errors import UserError
from dkmed.pipeline.describe import spread
from dkmed.pipeline.describe.cells import cells_of, whole_medoids
from dkmed.pipeline.describe.clusters import Describe, Description, Rows, sample_positions
from dkmed.pipeline.describe.doubts import warn_of_doubts
from dkmed.pipeline.describe.explanation import origin_of, sample_of
from dkmed.pipeline.describe.labels import WriteLabels
from dkmed.pipeline.describe.loads import Load, Loads, no_way
from dkmed.pipeline.describe.members import Quota
from dkmed.pipeline.describe.neighbours import Closest, neighbours_of
from dkmed.pipeline.describe.silhouettes import SAMPLED_ROWS, Silhouettes, curves_of
from dkmed.pipeline.describe.spare_sites import spare_sites
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.rivals import contest
from dkmed.pipeline.stage import Fit, Stage
from dkmed.results.record import MOST_QUANTILE_ROWS, CostParts, Profile, Result
from dkmed.results.subject import are_opaque


class Found(NamedTuple):
    clusters: Description
    quantiles: np.ndarray | None
    loads: Loads | None
    silhouettes: np.ndarray
    closest: np.ndarray | None
    site_xy: list[list[float]] | None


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


def _profile(fit: Fit, everything: Found) -> Profile:
    found, quantiles, loads, silhouettes, closest, site_xy = everything
    metric, dataset, positions = fit.runner.metric, fit.plan.dataset, fit.medoids.positions
    certifiable = can_certify(metric, *fit.plan.pairs, found.sample.points, fit.medoids)
    weights, far, medoids = found.tally.weights, found.farthest, found.medoids
    k, n_sample = len(weights), found.sample.points.size
    shown, openings = join([found.sample, medoids]), fit.plan.openings
    has_parts = metric.tariff.is_capped or openings
    places, axes = metric.plain().display().picture(shown.points, shown.raw)
    places = np.clip(places.astype(np.float64), -3e38, 3e38).astype(np.float32)
    own = positions - dataset.first_site
    cells, far_cells = cells_of(dataset, metric, found, own)
    fit.written_medoids = cells.written
    texts = far_cells.own if dataset.has_own_sites else cells.own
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
        far_records=far_cells.records,
        medoid_records=cells.records,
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
        traits=sample_of(dataset, metric, found, places[:n_sample], far_cells.records),
        medoid_cells=whole_medoids(dataset, own, cells),
        neighbours=None
        if closest is None
        else neighbours_of(closest, weights, dataset.given, texts),
        site_xy=site_xy,
        silhouette_curves=curves_of(silhouettes, found.sizes, weights),
    )


def _describe(fit: Fit, sink: Any) -> Found:
    dataset, medoids, runner = fit.plan.dataset, fit.medoids, fit.runner
    written = runner.along(WriteLabels(medoids, sink)) if sink else None
    lines = None
    if dataset.metric.columns_are_sites:
        lines = runner.along(spread.Spread(medoids, -(-dataset.n_rows // MOST_QUANTILE_ROWS)))
    has_loads = fit.plan.sizes or dataset.demand is not None
    loads = runner.along(Load(medoids, dataset.demand)) if has_loads else None
    silhouettes = runner.along(Silhouettes(medoids, SAMPLED_ROWS / dataset.n_rows))
    given, site_xy = dataset.given, spare_sites(fit)
    is_opaque = are_opaque(given.schema, given.n_features) and not dataset.metric.row_kind.is_matrix
    closest = runner.along(Closest(medoids)) if is_opaque else None
    members = Quota.of(dataset, medoids.size), dataset.metric.display().form.has_values
    step = Describe(medoids, sample_positions(dataset), dataset.given.in_memory, *members)
    found = runner.run("Measuring the clusters", step)
    fit.failure = written().failure if written else fit.failure
    if dataset.sites is not None:
        raw, k = dataset.site_rows[medoids.positions - dataset.first_site], medoids.size
        found = found._replace(medoids=Rows(medoids, raw, np.arange(k), np.zeros(k)))
    quantiles = spread.quantiles(lines(), medoids.size) if lines else None
    more = silhouettes(), closest() if closest else None, site_xy()
    return Found(found, quantiles, loads() if loads else None, *more)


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
    everything = _describe_the_best(fit)
    found, loads = everything.clusters, everything.loads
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
        profile=_profile(fit, everything),
    )


def stage(plan: Plan) -> Stage:
    return Stage(_run, ["measure"])
