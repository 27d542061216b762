"""The sites that the user names, as points: the candidates, the fixed and the starting ones."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.points import Points
from dkmed.pipeline.inputs.sites import naming_the_sites
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.runtime.passes import Block


class Fetch(NamedTuple):
    positions: np.ndarray  # ascending

    def on_block(self, block: Block) -> Points:
        wanted = self.positions[slice(*np.searchsorted(self.positions, block.node))]
        return block.metric.prepare(block.raw[wanted - block.node.lo], wanted, block.omit)


def own_sites(fit: Fit, positions: np.ndarray) -> Points:
    """Of those that are not rows."""
    dataset, metric = fit.plan.dataset, fit.runner.metric
    which = positions - dataset.first_site
    with naming_the_sites(dataset.sites):
        if dataset.sites is None:
            points = metric.medoids(None, which)
        else:
            points = metric.prepare(dataset.site_rows[which], which, dataset.omit)
    return points._replace(positions=points.positions + dataset.first_site)


def fetching(fit: Fit, positions: np.ndarray) -> Callable[[], Points]:
    """Those that are rows come with the next read."""
    if fit.plan.dataset.has_own_sites:
        return lambda: own_sites(fit, positions)
    return fit.runner.along(Fetch(positions))


def _run(fit: Fit) -> None:
    wanted = np.union1d(fit.plan.fixed, fit.plan.init)
    fetched = fetching(fit, wanted)

    @cache
    def named() -> Points:
        points = fetched()
        if len(lost := np.setdiff1d(wanted, points.positions)):
            raise InputError(
                f"position {lost[0] - fit.plan.dataset.first_site} has a missing value, so it is "
                "left out and cannot be a medoid",
                "fill it, or name another in its place",
            )
        return points

    fit.named = named


def stage(plan: Plan) -> Stage | None:
    if not len(plan.fixed) + len(plan.init):
        return None
    return Stage(_run, [] if plan.dataset.has_own_sites else ["fetch"], reads=0)
