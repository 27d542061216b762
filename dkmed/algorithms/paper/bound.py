"""The lower bound that removal costs give, and the check that stands in for full merges."""

import math
from typing import NamedTuple

import numpy as np

from dkmed.metrics.distance import Distance
from dkmed.simd.jit import helper, kernel


class Terms(NamedTuple):
    """What a bound depends on besides the costs."""

    k: int
    power: int
    cost_error: float

    @classmethod
    def of(cls, metric: Distance, k: int) -> "Terms":
        return cls(k, metric.assumed_power, metric.cost_error + 1e-10)


@helper
def sum_smallest(values: np.ndarray, count: int) -> float:
    """The sum of the `count` smallest values, by quickselect. It reorders them."""
    lo, hi = 0, len(values)
    while lo < count < hi:
        pivot, below = values[(lo + hi) // 2], lo
        for i in range(lo, hi):  # no branch in these loops: it could not be predicted
            value = values[i]
            values[i], values[below] = values[below], value
            below += value < pivot
        if count <= below:
            hi = below
            continue
        lo = below
        for i in range(below, hi):
            value = values[i]
            values[i], values[lo] = values[lo], value
            lo += not value > pivot  # true for NaN too, so that the loop always ends
    result = 0.0
    for i in range(count):
        result += values[i]
    return result


@helper
def _root(value: float, power: int) -> float:
    # Square roots are correctly rounded everywhere; `pow` is not.
    while power > 1:
        value, power = math.sqrt(value), power // 2
    return value


@kernel
def removal_bound(removal_costs: np.ndarray, cost: float, terms: Terms) -> float:
    """The least that any k centres can cost on rows where these centres have these costs.

    Keep only the centres nearest to the k best. By the triangle inequality the cost's root rises
    by at most twice the root of the best cost, and the cost itself by at least the sum of the
    removal costs of all others. It reorders `removal_costs`.
    """
    spare = len(removal_costs) - terms.k
    if spare <= 0:
        return 0.0
    thinned = (cost + sum_smallest(removal_costs, spare)) * (1 - 2 * terms.cost_error)
    rise = _root(thinned, terms.power) - _root(cost * (1 + 2 * terms.cost_error), terms.power)
    bound = 1 - terms.cost_error
    for _ in range(terms.power):
        bound *= max(rise, 0.0) / 2
    return bound


def merges_hold(root_cost: float, block_cost: float, levels: int, bound: float, power: int) -> bool:
    """Is the root's cost within what full merges on `levels` levels are proven to reach?"""
    allowance = 2 * math.log(3) * levels * bound ** (1 / power)
    return root_cost ** (1 / power) <= block_cost ** (1 / power) + allowance
