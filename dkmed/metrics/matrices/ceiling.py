"""Costs that mean "no route": infinity, or a huge number in its place.

Sums that hold such a number lose all the others, so a fit replaces it by a ceiling: high enough
that serving more weight always comes first, and low enough to leave the other costs their digits.
"""

import numpy as np

ABOVE_ORDINARY = 2.0**26  # half of float64's digits go to the weight served, and half to the cost
_MOST_SAMPLE_CELLS = 2**21
_LONE_GAP = 2.0**10  # below the largest cost, which then stands for no route
_HUGE, _HUGE_GAP = 1e12, 2.0**20  # costs past both do too, though they differ: they are its sums


def largest_ordinary(cells: np.ndarray) -> float:
    """Of the costs that are real, or 1 if there is none above zero."""
    costs = cells[(cells > 0) & (cells < np.inf)]
    if not len(costs):
        return 1.0
    if (top := float(costs.max())) < _HUGE:  # which spares the sorting
        second = float(costs.max(initial=0, where=costs < top))
        return second if 0 < second <= top / _LONE_GAP else top
    costs = np.unique(costs).astype(np.float64)
    below, above = costs[:-1], costs[1:]
    if len(gaps := np.flatnonzero((above >= _HUGE) & (above / _HUGE_GAP >= below))):
        return float(below[gaps[0]])
    return float(costs[-2] if len(costs) > 1 and costs[-1] / _LONE_GAP >= costs[-2] else costs[-1])


def ceiling_for(cells: np.ndarray, squared: bool, most: float) -> float:
    if (top := largest_ordinary(cells)) > most:
        raise OverflowError
    return min((top * top if squared else top) * ABOVE_ORDINARY, 1e300)


def ordinary_limit(ceiling: float) -> float:
    """A cost above this is no route."""
    return ceiling / ABOVE_ORDINARY * _LONE_GAP / 2


def sample_of(lines: np.ndarray, width: int) -> np.ndarray:
    return lines[:: -(-len(lines) * width // _MOST_SAMPLE_CELLS) or 1]


def ceiling_for_weights(ceiling: float, weights: np.ndarray) -> float:
    """A lower one, which still puts the lightest of these rows before the cost of all others."""
    spread = 2 * float(np.cumsum(weights)[-1]) / float(weights[weights > 0].min())
    return ceiling * min(1.0, spread / ABOVE_ORDINARY)
