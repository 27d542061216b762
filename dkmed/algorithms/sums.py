"""Weighted sums of distances to each of many sites, without holding a matrix."""

import numpy as np

from dkmed.metrics.space import Space, fill_roughly, new_tile, rough_limit
from dkmed.simd.jit import helper
from dkmed.simd.vector import LANES, lane_bits, like, load, minimum, splat, sqrt, store, widen

_BATCH = 256  # sites at a time, so that their tile and their sums stay in the cache


@helper
def capped_sums(
    space: Space, rows: np.ndarray, weights: np.ndarray, prices: np.ndarray,
    sites: np.ndarray, scales: np.ndarray, cap: float, out: np.ndarray,
) -> None:  # fmt: skip
    """out[j] = Σᵢ min(weights[i]·d(rows[i], sites[j]) − prices[i]·scales[j], cap); cap ≥ 0."""
    tile = new_tile(space, min(_BATCH, len(sites)))
    sums = np.empty(min(_BATCH, len(sites)) * LANES, np.float64)
    lanes = np.empty(2 * LANES, np.float64)
    for lo in range(0, len(sites), _BATCH):
        batch, scale = sites[lo : lo + _BATCH], 0.0
        for j in range(len(batch)):
            store(sums, j * LANES, splat(0.0))
            scale = max(scale, scales[lo + j])
        for start in range(0, len(rows), LANES):
            count, squares = fill_roughly(space, rows, start, batch, tile)
            for lane in range(LANES):
                lanes[lane] = weights[start + lane] if lane < count else 0.0
                lanes[LANES + lane] = prices[start + lane] if lane < count else 0.0
            weight, price = load(lanes, 0), load(lanes, LANES)
            # With a cap of 0, a cost beyond this adds nothing.
            reach = splat(np.inf)
            if cap == 0:
                reach = price * splat(scale) / weight  # NaN for no price and no weight
            reach = rough_limit(like(tile, reach), squares)
            for j in range(len(batch)):
                costs = load(tile, j * LANES)
                if lane_bits(costs <= reach):
                    costs = widen(sqrt(costs) if squares else costs)
                    term = weight * costs - price * splat(scales[lo + j])
                    store(sums, j * LANES, load(sums, j * LANES) + minimum(term, splat(cap)))
        for j in range(len(batch)):
            result = 0.0
            for lane in range(LANES):
                result += sums[j * LANES + lane]
            out[lo + j] = result
