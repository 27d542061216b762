"""What a user should be warned of, given a fit's answer."""

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.messages import counted, warn
from dkmed.metrics.tariff import Tariff
from dkmed.options import MOST_CLUSTERS
from dkmed.pipeline.describe.clusters import Description
from dkmed.pipeline.stage import Fit

_NOTICEABLE = 1e-3  # of the mean distance


def warn_of_unserved(count: int, n_rows: int, k: int, tariff: Tariff) -> None:
    """Under a cap, rows are left out by design."""
    if count and not tariff.is_capped:
        warn(
            f"{count:,} of the {n_rows:,} rows cannot be served by any of the {k} medoids, so "
            "their label is -1: raise k, or give them a finite cost from some site."
        )


def _warn_of_small_cap(fit: Fit, found: Description) -> None:
    has_sites, sample = fit.plan.dataset.has_own_sites, found.sample
    is_lonely = not found.sizes.any() if has_sites else found.sizes.max() <= 1
    is_lonely |= not (has_sites or found.largest_costs.any()) and fit.runner.metric.tariff.reach > 0
    if not (is_lonely and found.unserved[0]):
        return
    far = fit.runner.metric.distances(sample.costs[sample.labels < 0])
    usual = f" A usual row lies {np.median(far):.3g} from the nearest of them." if len(far) else ""
    serves = "no medoid serves a row" if has_sites else "each medoid serves only itself"
    copies = " and its copies" * bool(found.sizes.max() > 1)
    warn(
        f"max_distance={fit.plan.options.max_distance:g} is so small that {serves}{copies}: raise "
        f"it, or check its unit.{usual}"
    )


def _warn_of_limit(fit: Fit) -> None:
    plan, k = fit.plan, fit.medoids.size
    if plan.openings and k == plan.openings.most < plan.pairs[1]:
        remedy = "raise `n_clusters`, or set no limit" if k < MOST_CLUSTERS else "raise that cost"
        warn(
            f"the fit ended at its limit of {counted(k, 'medoid')}, so more might pay for their "
            f"opening cost: {remedy}."
        )


def warn_of_doubts(fit: Fit, found: Description, tariff: Tariff) -> None:
    """`tariff` is the one that the search had."""
    dataset, k = fit.plan.dataset, fit.medoids.size
    warn_of_unserved(int(found.unserved[0]), dataset.n_rows, k, tariff)
    if tariff.is_capped:
        _warn_of_small_cap(fit, found)
    _warn_of_limit(fit)
    if (largest := found.largest_costs.max()) > tariff.ordinary:
        warn(
            f"some rows cost up to {largest:g}, which looks like a stand-in for no route, so the "
            "cost and its bound say little: raise k, or write inf to leave such rows unserved."
        )
    if (empty := int((found.sizes == 0).sum())) and found.sizes.any():
        warn(
            f"{empty} of the {k} medoids serve no row, so fewer would do as well."
            if dataset.has_own_sites
            else f"only {k - empty} of the {k} medoids are distinct, so some clusters are empty: "
            "the data has duplicate rows."
        )
    metric, weight = fit.runner.metric, total(found.tally.weights)
    mean = metric.distances(np.array(found.tally.cost / weight if weight else np.inf))
    if (error := metric.input_error()) > _NOTICEABLE * mean:
        warn(
            f"some integers are too large for float64, so each distance may be off by {error:.2g}: "
            "subtract the least of such a column from all its values."
        )
    medoids = fit.medoids._replace(positions=fit.medoids.positions - dataset.first_site)
    for doubt in metric.plain().doubts(medoids, found.sample.points):
        warn(doubt)
