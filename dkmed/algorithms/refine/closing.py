"""Reverse greedy under opening costs: close the medoid that pays least for itself, in turn."""

import numpy as np

from dkmed.algorithms.least import last_least, lay_floors
from dkmed.algorithms.nearest import rank_centres
from dkmed.algorithms.paper.greedy import State, refill, remove_cheapest, start_greedy
from dkmed.metrics.space import Space
from dkmed.simd.jit import kernel


@kernel
def _close(
    space: Space, rows: np.ndarray, weights: np.ndarray, sites: np.ndarray, savings: np.ndarray,
    most: int, state: State,
) -> None:  # fmt: skip
    start_greedy(state, weights, len(sites))
    losses, left = state.removal_costs.values, len(sites)
    for j in range(left):
        losses[j] -= savings[j]
    lay_floors(state.removal_costs, left)
    while left > 1:
        cheapest = last_least(state.removal_costs)
        if cheapest < 0 or (left <= most and losses[cheapest] > 0):
            return
        if remove_cheapest(state, np.int64(1)):
            left -= 1
        else:
            refill(space, rows, sites, state)


def those_that_pay(
    space: Space, weights: np.ndarray, sites: np.ndarray, openings: np.ndarray, most: int,
    fixed: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """From one to `most` of these sites, in their order. `openings` is for all of the space's."""
    rows, state = np.arange(len(weights)), State.of(len(weights), len(sites))
    rank_centres(space, rows, sites, state.lists)
    savings = np.where(np.isin(sites, fixed), -np.inf, openings[sites])
    _close(space, rows, weights, sites, savings, most, state)
    return sites[state.alive]
