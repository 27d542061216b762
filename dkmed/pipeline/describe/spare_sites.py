"""Where the sites lie that were not chosen, if the rows are places in a plane."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dkmed.batches import evenly
from dkmed.pipeline.stage import Fit
from dkmed.runtime.passes import Block

_MOST_SITES = 2000  # as many marks as a picture can show


class Places(NamedTuple):
    positions: np.ndarray

    def on_block(self, block: Block) -> np.ndarray:
        own = self.positions[slice(*np.searchsorted(self.positions, block.node))]
        found = block.metric.plain().display().places(block.raw[own - block.node.lo])
        return np.asarray(found[0], float) if found else np.full((len(own), 2), np.nan)


def spare_sites(fit: Fit) -> Callable[[], list[list[float]] | None]:
    """Candidates among the rows come with the next read."""
    dataset, sites = fit.plan.dataset, fit.plan.sites
    if sites is None or dataset.given.n_features != 2 or dataset.metric.row_kind.is_matrix:
        return lambda: None
    sites = np.setdiff1d(sites, fit.medoids.positions)
    sites = sites[evenly(min(len(sites), _MOST_SITES), len(sites))]
    if dataset.sites is None:
        taken = fit.runner.along(Places(sites))
        return lambda: _listed(taken())
    found = dataset.metric.plain().display().places(dataset.site_rows[sites - dataset.first_site])
    return lambda: found and _listed(np.asarray(found[0], float))


def _listed(places: np.ndarray) -> list[list[float]] | None:
    is_known = np.isfinite(places).all(axis=1)
    return places[is_known].tolist() if is_known.any() or not len(places) else None
