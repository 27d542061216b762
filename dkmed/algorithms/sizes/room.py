"""Change some medoids until their sizes can take the demand."""

import numpy as np

from dkmed.algorithms.nearest import total
from dkmed.algorithms.sizes.problem import ROUNDING, Problem, own_rows
from dkmed.batches import lots
from dkmed.metrics.points import Points, first_of_each, join


def with_room(problem: Problem, medoids: Points) -> Points:
    """Or as near as it comes. Newcomers are chosen by their sizes, and else by lot."""
    sites = join(medoids, problem.sites or problem.rows)
    sites = sites.take(first_of_each(sites))
    least, most = problem.sizes.of(sites)
    demand, own = problem.demand, own_rows(problem.rows, sites)
    needed = 0.0 if problem.metric.tariff.is_capped else demand * (1 - ROUNDING)
    most = np.minimum(most, demand)
    is_usable = (own < 0) | (problem.demands[own] <= most * (1 + ROUNDING))
    is_open = np.arange(sites.size) < medoids.size
    is_fixed, (fewest, limit) = (
        np.isin(sites.positions, problem.fixed),
        problem.counts(medoids.size),
    )
    limit = min(limit, int(demand)) if problem.sizes.equal else limit
    with np.errstate(all="ignore"):
        rents = problem.opening_costs(sites) / most
    order = np.argsort(lots(sites.positions), kind="stable")
    order = order[is_usable[order]]
    roomy, thrifty, modest = (
        order[np.argsort(key[order], kind="stable")] for key in (-most, rents, least)
    )

    def spare(ranked: np.ndarray) -> np.ndarray:
        return ranked[~is_open[ranked]]

    def replace(ranked: np.ndarray, sizes: np.ndarray, wanted: float) -> None:
        """The worst medoids by the best other sites, until the sum of these sizes has so risen."""
        old, new = ranked[is_open[ranked] & ~is_fixed[ranked]][::-1], spare(ranked)
        gains = sizes[new[: len(old)]] - sizes[old[: len(new)]]
        count = min(np.searchsorted(np.cumsum(gains[gains > 0]), wanted) + 1, (gains > 0).sum())
        is_open[old[:count]], is_open[new[:count]] = False, True

    is_open &= is_usable | is_fixed
    is_open[spare(roomy)[: max(0, fewest - is_open.sum())]] = True
    if (lack := needed - total(most[is_open])) > 0:
        new = spare(thrifty if problem.openings else roomy)[: max(0, limit - is_open.sum())]
        is_open[new[: np.searchsorted(np.cumsum(most[new]), lack) + 1]] = True
    if (lack := needed - total(most[is_open])) > 0:
        replace(roomy, most, lack)
    if (excess := total(least[is_open]) - demand * (1 + ROUNDING)) > 0:
        old = modest[is_open[modest] & ~is_fixed[modest]][::-1][: is_open.sum() - fewest]
        is_open[old[: np.searchsorted(np.cumsum(least[old]), excess) + 1]] = False
    if (excess := total(least[is_open]) - demand * (1 + ROUNDING)) > 0:
        replace(modest, -least, excess)
    return sites.take(np.flatnonzero(is_open))
