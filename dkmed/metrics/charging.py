"""A space whose costs are what rows pay under a cap. Only a fit that has one compiles this."""

from functools import cache
from typing import Any

import numpy as np
from numba import from_dtype, types

from dkmed.metrics.space import Charge, Space, rough_limit
from dkmed.metrics.tariff import Tariff
from dkmed.simd.jit import pointer_kernel
from dkmed.simd.vector import LANES, lane_bits, load, minimum, select, splat_like, sqrt, store


@cache
def _charging(dtype: np.dtype) -> Any:
    def charge(tile: Any, count: int, squares: int, reach: float, price: float) -> int:
        most, beyond = splat_like(tile, reach), splat_like(tile, price)
        rough = rough_limit(most, squares != 0)
        for j in range(count):
            costs, paid = load(tile, j * LANES), beyond
            if lane_bits(costs <= rough):
                costs = sqrt(costs) if squares else costs
                paid = select(costs <= most, minimum(costs, beyond), beyond)
            store(tile, j * LANES, paid)
        return 0

    word, real = types.int64, types.float64
    signature = word(types.CPointer(from_dtype(dtype)), word, word, real, real)
    return pointer_kernel(f"charge_{dtype}", signature, charge)


def charged(space: Space, tariff: Tariff) -> Space:
    if not tariff.is_capped:
        return space
    address = _charging(space.no_costs.dtype).address
    return space._replace(charge=Charge(address, tariff.reach, tariff.price))
