"""Costs that mean "no route": infinity, or a huge number in its place.

Sums that hold such a number lose all the others, so a fit replaces it by a ceiling: high enough
that serving more weight always comes first, and low enough to leave the other costs their digits.
"""

import numpy as np

ABOVE_ORDINARY = 2.0**26  # half of float64's digits go to the weight served, and half to the cost
_MOST_SAMPLE_CELLS = 2**21
_LONE_GAP = 2.0**10  # below the largest cost, which then stands for no route
_WIDE_GAP = 2.0**20  # below costs that may stand for it though they differ, as its sums do


def largest_ordinary(cells: np.ndarray, paid: float = np.inf) -> float:
    """Of the costs that are real, or 1 if there is none above zero. No unit makes a difference.

    Costs past a wide gap may be real too, and one close pair the exception. They stand for no
    route only if they are all but equal, or if an answer is known whose largest cost, `paid`, is
    below them.
    """
    costs = cells[(cells > 0) & (cells < np.inf)]
    if not len(costs):
        return 1.0
    top = float(costs.max())
    if float(costs.min()) <= top / _WIDE_GAP:  # which is rare, and spares the sorting
        costs = np.unique(costs).astype(np.float64)
        below, above = costs[:-1], costs[1:]
        are_stand_ins = (above > paid) | (top - above <= top / _WIDE_GAP)
        if len(gaps := np.flatnonzero((above / _WIDE_GAP >= below) & are_stand_ins)):
            return float(below[gaps[0]])
    second = float(costs.max(initial=0, where=costs < top))
    return second if 0 < second <= top / _LONE_GAP else top


def ceiling_for(cells: np.ndarray, squared: bool, most: float, paid: float = np.inf) -> float:
    top = largest_ordinary(cells, paid)
    if top > most and (top := largest_ordinary(cells, most)) > most:
        raise OverflowError
    return min((top * top if squared else top) * ABOVE_ORDINARY, 1e300)


def ordinary_limit(ceiling: float) -> float:
    """A cost above this is no route."""
    return ceiling / ABOVE_ORDINARY * _LONE_GAP / 2


def sample_of(lines: np.ndarray, width: int) -> np.ndarray:
    return lines[:: -(-len(lines) * width // _MOST_SAMPLE_CELLS) or 1]


def ceiling_for_search(
    ceiling: float, weights: np.ndarray, cost: float, opening: float = 0.0
) -> float:
    """A lower one, which still puts the lightest of these rows before the cost of all others.

    `cost` is that of the start, so no better answer has any row pay more than all of that.
    Serving a row must also be worth the dearest `opening` cost.
    """
    lightest = float(weights[weights > 0].min())
    spread = 2 * float(np.cumsum(weights)[-1]) / lightest
    lower = min(ceiling * min(1.0, spread / ABOVE_ORDINARY), _WIDE_GAP * cost / lightest or np.inf)
    return lower + 2 * opening / lightest
