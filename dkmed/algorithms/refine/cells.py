"""Cells: small groups of rows, each of which one row stands for, with the weight of all.

In few dimensions they make nearly the same problem at a fraction of the size. Unlike a coreset's,
their weights are counted, so a search on them does not chase the luck of a draw.
"""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.refine.coreset import draw
from dkmed.algorithms.refine.search import Search
from dkmed.algorithms.refine.shortlist import recentre
from dkmed.algorithms.skipping import roots
from dkmed.metrics.points import Points

_CELLS_PER_MEDOID, _LEAST_PER_MEDOID, _LEAST_CELLS = 128, 32, 4096
_LEAST_ROWS = 4  # in a cell, or there is little to save
_MOST_WIDTH = 0.3  # of a cluster's: wider cells, as in many dimensions, hide where a medoid belongs
_SAMPLE_ROWS = 16


class Cells(NamedTuple):
    rows: np.ndarray  # of the search, one for each cell
    weights: np.ndarray
    labels: np.ndarray  # each row's cell


def cells_of(search: Search) -> Cells | None:
    """None where they would not be both few and narrow."""
    space, weights, near = search.space, search.weights, search.best.near
    count = min(max(_CELLS_PER_MEDOID * search.k, _LEAST_CELLS), space.n_rows // _LEAST_ROWS)
    is_few = count >= max(_LEAST_PER_MEDOID * search.k, _LEAST_CELLS)
    is_plain = not (search.metric.tariff.covers or len(search.openings))
    if not (is_few and is_plain and search.rows_are_sites and space.power):
        return None
    stand_ins = Points(search.rows.positions, np.arange(space.n_rows))
    rows = np.asarray(draw(stand_ins, weights, near, count).points.values)
    own = two_nearest(space.plain, rows)
    width, of_clusters = (total(weights * roots(space, n.first)) for n in (own, near))
    if not width < _MOST_WIDTH * of_clusters:
        return None
    rows = recentre(space, weights, own, len(rows), 1, _SAMPLE_ROWS).members
    labels = two_nearest(space, rows).label
    return Cells(rows, np.bincount(labels, weights, len(rows)), labels)
