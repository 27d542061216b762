"""Weighted sums of distances to each of many sites, without holding a matrix."""

import numpy as np

from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import kernel
from dkmed.simd.vector import LANES, load, minimum, splat, store, widen

_BATCH = 256  # sites at a time, so that their tile and their sums stay in the cache


@kernel
def capped_sums(
    space: Space, rows: np.ndarray, weights: np.ndarray, prices: np.ndarray,
    sites: np.ndarray, scales: np.ndarray, cap: float, out: np.ndarray,
) -> None:  # fmt: skip
    """out[j] = Σᵢ min(weights[i]·d(rows[i], sites[j]) − prices[i]·scales[j], cap); cap ≥ 0."""
    tile = new_tile(space, min(_BATCH, len(sites)))
    sums = np.empty(min(_BATCH, len(sites)) * LANES, np.float64)
    lanes = np.empty(2 * LANES, np.float64)
    for lo in range(0, len(sites), _BATCH):
        batch = sites[lo : lo + _BATCH]
        for j in range(len(batch)):
            store(sums, j * LANES, splat(0.0))
        for start in range(0, len(rows), LANES):
            count = fill(space, rows, start, batch, tile)
            for lane in range(LANES):
                lanes[lane] = weights[start + lane] if lane < count else 0.0
                lanes[LANES + lane] = prices[start + lane] if lane < count else 0.0
            weight, price = load(lanes, 0), load(lanes, LANES)
            for j in range(len(batch)):
                term = weight * widen(load(tile, j * LANES)) - price * splat(scales[lo + j])
                store(sums, j * LANES, load(sums, j * LANES) + minimum(term, splat(cap)))
        for j in range(len(batch)):
            result = 0.0
            for lane in range(LANES):
                result += sums[j * LANES + lane]
            out[lo + j] = result
