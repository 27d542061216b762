"""k medoids to start a search from."""

import numpy as np

from dkmed.algorithms.nearest import NONE_FIXED
from dkmed.algorithms.paper.bound import Terms
from dkmed.algorithms.paper.tree import reverse_greedy
from dkmed.algorithms.refine.closing import those_that_pay
from dkmed.algorithms.refine.openings import Openings
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points


def survivors(
    metric: Distance, rows: Points, weights: np.ndarray, centres: Points, k: int,
    fixed: np.ndarray = NONE_FIXED, openings: Openings | None = None,
) -> np.ndarray:  # fmt: skip
    """The k of the centres that reverse greedy keeps, those at the positions `fixed` among them.

    With `openings`, it keeps as many as pay for themselves.
    """
    space, stay = metric.between(rows, centres), np.flatnonzero(np.isin(centres.positions, fixed))
    if openings:
        everyone = np.arange(centres.size)
        return those_that_pay(space, weights, everyone, openings.of(centres), openings.most, stay)
    return reverse_greedy(space, weights, k, Terms.of(metric, k), stay)[0]
