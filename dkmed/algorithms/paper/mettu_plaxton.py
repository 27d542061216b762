"""Mettu and Plaxton's online median algorithm, which needs no matrix of distances."""

import math

import numpy as np

from dkmed.algorithms.sums import capped_sums
from dkmed.metrics.space import Space, fill, new_tile
from dkmed.simd.jit import helper, kernel
from dkmed.simd.vector import LANES


def constants(squared: bool) -> tuple[float, float, float]:
    """α, β and γ. The cost is within 2λ(γ + 1) times the optimum; λ is 2 for squares, else 1."""
    stretch = 2 if squared else 1
    alpha = 2 + math.sqrt(3)
    beta = stretch * (alpha - 1) / (alpha - 1 - stretch)
    gamma = stretch * ((alpha * alpha * beta + alpha * beta) / (alpha - 1) + alpha)
    return alpha, beta, gamma


@helper
def _merge_duplicates(
    space: Space, weights: np.ndarray, points: np.ndarray, reach: np.ndarray
) -> int:
    """Move the distinct points to the front, with their twins' weight and largest distance."""
    size = len(points)
    tile, twin = new_tile(space, size), np.empty(size, np.int64)
    for i in range(size):
        twin[i], reach[i] = i, 0.0
    for start in range(0, size, LANES):
        count = fill(space, points, start, points, tile)
        for j in range(size):
            for lane in range(count):
                distance = tile[j * LANES + lane]
                reach[j] = max(reach[j], distance)
                if distance == 0 and j < twin[start + lane] and twin[j] == j:
                    twin[start + lane] = j
    for i in range(size - 1, -1, -1):
        if twin[i] != i:
            weights[twin[i]] += weights[i]
    distinct = 0
    for i in range(size):
        points[distinct], weights[distinct], reach[distinct] = i, weights[i], reach[i]
        distinct += twin[i] == i
    return distinct


@helper
def _distances_to(space: Space, points: np.ndarray, centre: int, out: np.ndarray) -> None:
    tile = new_tile(space, np.int64(1))
    for start in range(0, len(points), LANES):
        for lane in range(fill(space, points, start, points[centre : centre + 1], tile)):
            out[start + lane] = tile[lane]


@helper
def _value_balls(
    space: Space, points: np.ndarray, weights: np.ndarray, which: np.ndarray,
    radii: np.ndarray, values: np.ndarray,
) -> None:  # fmt: skip
    """values[x] = Σ w(y)·max(0, radii[x] − d(y, x)) for each x of `which`."""
    centres, scales = np.empty(len(which), np.int64), np.empty(len(which), np.float64)
    sums = np.empty(len(which), np.float64)
    for i in range(len(which)):
        centres[i], scales[i] = points[which[i]], radii[which[i]]
    capped_sums(space, points, weights, weights, centres, scales, 0.0, sums)
    for i in range(len(which)):
        values[which[i]] = -sums[i]


@kernel
def _order(
    space: Space, weights: np.ndarray, alpha: float, beta: float, gamma: float,
    points: np.ndarray, chosen: np.ndarray, room: np.ndarray,
) -> int:  # fmt: skip
    radii, values, distances, child_radii, child_values = (
        room[0],
        room[1],
        room[2],
        room[3],
        room[4],
    )
    size = _merge_duplicates(space, weights, points, radii)
    points, weights = points[:size], weights[:size]
    which, stale = np.empty(size, np.int64), size
    for x in range(size):
        which[x] = x
    for step in range(min(size, len(chosen))):
        _value_balls(space, points, weights, which[:stale], radii, values)
        best = 0
        for x in range(size):  # a chosen point has a negative value
            best = x if values[x] > values[best] else best
        radius = radii[best]
        while radius > 0:
            _distances_to(space, points, best, distances)
            children = 0
            for x in range(size):
                which[children], child_radii[x] = x, radius / alpha
                children += values[x] >= 0 and (x == best or distances[x] <= beta * radius)
            if children == 1:
                break
            _value_balls(space, points, weights, which[:children], child_radii, child_values)
            best, radius = which[0], radius / alpha
            for x in which[:children]:
                best = x if child_values[x] > child_values[best] else best
        chosen[step], values[best], stale = points[best], -1.0, 0
        _distances_to(space, points, best, distances)
        for x in range(size):
            if values[x] >= 0 and (step == 0 or distances[x] / gamma < radii[x]):
                which[stale], radii[x] = x, distances[x] / gamma
                stale += 1
    return min(size, len(chosen))


def mettu_plaxton(space: Space, weights: np.ndarray, k: int, squared: bool) -> np.ndarray:
    """k of the weighted points (or all there are), in an order whose every prefix is good."""
    size = len(weights)
    chosen = np.empty(min(k, size), np.int64)
    found = _order(
        space, weights.copy(), *constants(squared), np.arange(size), chosen, np.zeros((5, size))
    )
    if found < len(chosen):
        chosen[found:] = np.setdiff1d(np.arange(size), chosen[:found])[: len(chosen) - found]
    return chosen
