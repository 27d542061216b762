"""How much work a proof may do. Like all effort, it follows from counts."""

import math

import numpy as np

from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.refine.effort import (
    LEAST_SITES_PER_MEDOID,
    MOST_CELLS,
    PAIRS_PER_ROUND,
    ROUNDS,
    ROW_IN_PAIRS,
    Effort,
    rows_near_a_site,
    within,
)
from dkmed.algorithms.refine.pricing import GROUP_SITES
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.skipping import may_skip, roots
from dkmed.batches import evenly
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.space import matrix

ALWAYS_CERTIFIED = 100_000  # rows, whatever their pairs take
MOST_CERTIFIED = 2_000_000  # rows: their near pairs take 3 GB
_MOST_PRICING = 2**42  # in Euclidean columns: about two minutes of one core
_PAIR_EXPENSE = 16  # of pricing a pair, beside its cost
# A fit prices if that takes a third of a second of one core, and this share of its search.
_FREE_PRICING, _SHARE_OF_SEARCH = 2**34, 1 / 2
_SAMPLE_ROWS = 64, 512  # from which the work is foreseen
_REACH, _GROUP_RADIUS = 1.3, 1.5  # times a row's cost, and the way to the next sampled row

_TIMES = 8  # the pairs and the rounds of a fit
_PAIRS, _ROUNDS, _STEPS, _RESTARTS = _TIMES * PAIRS_PER_ROUND, _TIMES * ROUNDS, 60, (2, 12)
_MOST_PAIRS = 4 * _PAIRS  # for which a medoid gets up to twice a fit's least sites
_SAMPLED, _SHORTLISTED = 512, 8


def certify_effort(n_rows: int, k: int, effort: float = 1.0, n_sites: int | None = None) -> Effort:
    scale, near_rows = math.sqrt(effort), rows_near_a_site(n_rows, k)
    least = LEAST_SITES_PER_MEDOID * k
    usual = within(_MOST_PAIRS / near_rows, least, 2 * least)
    sites = within(scale * max(_PAIRS / near_rows, usual), 1, n_sites or n_rows)
    pairs = int(sites * near_rows)
    return Effort(
        drawn_rows=n_rows,
        coreset_rows=n_rows,
        sites=sites,
        pairs=pairs,
        sample_rows=_SAMPLED,
        shortlisted=_SHORTLISTED,
        rounds=max(1, round(scale * _ROUNDS)),
        restarts=within(2 * scale * _PAIRS / (pairs + ROW_IN_PAIRS * n_rows), *_RESTARTS),
        steps=_STEPS,
    )


def _work(metric: Distance, n_rows: int, n_sites: int) -> float:
    return float(n_rows) * n_sites * (metric.expense + _PAIR_EXPENSE)


def may_certify(metric: Distance, n_rows: int, n_sites: int, k: int) -> bool:
    """By the shape alone. At best a row's price reaches only the sites of its own cluster."""
    return n_rows <= ALWAYS_CERTIFIED or (
        n_rows <= min(MOST_CERTIFIED, 2 * MOST_CELLS // metric.width)
        and metric.compiled
        and _work(metric, n_rows, n_sites) / (k if metric.power else 1) <= _MOST_PRICING
    )


def _pricing_work(
    metric: Distance, n_rows: int, n_sites: int, sample: Points, medoids: Points
) -> float:
    """Of one pricing, foreseen from evenly spaced rows, each of which stands for a group."""
    count = min(within(n_sites / GROUP_SITES, *_SAMPLE_ROWS), sample.size)
    sample = sample.take(evenly(count, sample.size))
    space = metric.between(sample, medoids)
    if count < 2 or not may_skip(space, n_sites, n_rows):
        return _work(metric, n_rows, n_sites)
    costs, paid = roots(space, matrix(metric.among(sample))), roots(space, two_nearest(space).first)
    np.fill_diagonal(costs, np.inf)
    near = costs <= _REACH * paid[:, None] + _GROUP_RADIUS * costs.min(axis=0)
    return _work(metric, n_rows, n_sites) * np.count_nonzero(near) / (count * (count - 1))


def can_certify(
    metric: Distance, n_rows: int, n_sites: int, sample: Points, medoids: Points
) -> bool:
    """Whether few enough pairs matter, given good medoids."""
    return may_certify(metric, n_rows, n_sites, medoids.size) and (
        n_rows <= ALWAYS_CERTIFIED
        or _pricing_work(metric, n_rows, n_sites, sample, medoids) <= _MOST_PRICING
    )


def pricing_adds_little(search: Search, searched: int) -> bool:
    """To a search of all rows, whose distances came to `searched` columns."""
    metric, rows, n_sites = search.metric, search.rows, search.sites.size
    if not metric.compiled:
        return False
    per_pair = (metric.far_share * metric.expense + _PAIR_EXPENSE) / (1 + search.mirrored)
    skipping = _pricing_work(metric, rows.size, n_sites, rows, search.medoids)
    work = min(skipping, per_pair * rows.size * n_sites)
    return work <= _FREE_PRICING + _SHARE_OF_SEARCH * searched
