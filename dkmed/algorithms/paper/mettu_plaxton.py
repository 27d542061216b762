"""Mettu and Plaxton's online median algorithm, which needs no matrix of distances."""

import math
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.least import Rising, last_least, lay_floors
from dkmed.algorithms.sharing import pieces, spread
from dkmed.algorithms.sums import capped_sums
from dkmed.metrics.space import Space, fill, fill_roughly, new_tile
from dkmed.simd.jit import helper, kernel
from dkmed.simd.vector import (
    LANES,
    lane_bits,
    least_lane,
    load,
    lowest_bit,
    maximum,
    minimum,
    select,
    splat_like,
    sqrt,
    store,
    widen,
)

_BATCH = 64  # points at a time, so that their tile stays in the cache


def constants(squared: bool) -> tuple[float, float, float]:
    """α, β and γ. The cost is within 2λ(γ + 1) times the optimum; λ is 2 for squares, else 1."""
    stretch = 2 if squared else 1
    alpha = 2 + math.sqrt(3)
    beta = stretch * (alpha - 1) / (alpha - 1 - stretch)
    gamma = stretch * ((alpha * alpha * beta + alpha * beta) / (alpha - 1) + alpha)
    return alpha, beta, gamma


class _Balls(NamedTuple):
    """One around each distinct point. A radius and its value may be stale, and so too high."""

    points: np.ndarray
    weights: np.ndarray
    radii: np.ndarray
    values: np.ndarray  # negative once it is chosen
    gaps: np.ndarray  # to the nearest other point


@kernel
def _survey(
    space: Space, points: np.ndarray, lo: int, hi: int, balls: _Balls, twins: np.ndarray
) -> None:
    """For the points lo:hi, the farthest and the nearest other point, and the first twin."""
    tile = new_tile(space, np.int64(_BATCH))
    least, most = np.empty(_BATCH * LANES, tile.dtype), np.empty(_BATCH * LANES, tile.dtype)
    zero, far = splat_like(tile, 0), splat_like(tile, np.inf)
    for first in range(lo, hi, _BATCH):
        batch, squares = points[first : min(first + _BATCH, hi)], False
        for j in range(len(batch)):
            store(least, j * LANES, far)
            store(most, j * LANES, zero)
        for start in range(0, len(points), LANES):
            count, squares = fill_roughly(space, points, start, batch, tile)
            for j in range(len(batch)):
                at = j * LANES
                for lane in range(count, LANES):
                    tile[at + lane] = tile[at]
                costs = load(tile, at)
                store(most, at, maximum(costs, load(most, at)))
                bits = lane_bits(costs <= zero)
                if bits:
                    twins[first + j] = min(twins[first + j], start + lowest_bit(bits))
                    costs = select(costs <= zero, far, costs)
                store(least, at, minimum(costs, load(least, at)))
        for j in range(len(batch)):
            near, away = load(least, j * LANES), load(most, j * LANES)
            if squares:
                near, away = sqrt(near), sqrt(away)
            balls.gaps[first + j] = least_lane(near)
            balls.radii[first + j] = -least_lane(zero - away)


def _distinct(space: Space, weights: np.ndarray) -> _Balls:
    """The distinct points, with their twins' weight and their largest distance as the radius."""
    size = len(weights)
    points, twins = np.arange(size), np.arange(size)
    balls = _Balls(points, weights.copy(), *np.zeros((3, size)))
    spread(lambda piece: _survey(space, points, *piece, balls, twins), pieces(size, space, size**2))
    for i in np.flatnonzero(twins != points)[::-1]:
        balls.weights[twins[i]] += balls.weights[i]
    return _Balls(*(array[twins == points] for array in balls))


@helper
def _distances_to(space: Space, points: np.ndarray, centre: int, out: np.ndarray) -> None:
    tile = new_tile(space, np.int64(1))
    for start in range(0, len(points), LANES):
        for lane in range(fill(space, points, start, points[centre : centre + 1], tile)):
            out[start + lane] = tile[lane]


@kernel
def _value(
    space: Space, balls: _Balls, which: np.ndarray, radii: np.ndarray, values: np.ndarray
) -> None:
    """values[x] = Σ w(y)·max(0, radii[x] − d(y, x)) for each x of `which`."""
    wide, centres = np.empty(len(which), np.int64), np.empty(len(which), np.int64)
    scales, sums, count = np.empty(len(which), np.float64), np.empty(len(which), np.float64), 0
    for x in which:
        values[x] = balls.weights[x] * radii[x]  # if it holds no other point
        wide[count], centres[count], scales[count] = x, balls.points[x], radii[x]
        count += radii[x] > balls.gaps[x]
    capped_sums(
        space, balls.points, balls.weights, balls.weights, centres[:count], scales, 0.0, sums
    )
    for i in range(count):
        values[wide[i]] = -sums[i]


@kernel
def _order(
    space: Space, balls: _Balls, alpha: float, beta: float, gamma: float, chosen: np.ndarray,
    lots: Rising, room: np.ndarray, which: np.ndarray,
) -> None:  # fmt: skip
    """Balls only shrink, so a lot of LANES is brought up to date only when it seems to lead.

    `lots` holds each lot's best value, negated and from the last lot to the first.
    """
    points, _, radii, values, gaps = balls
    distances, child_radii, child_values, seen = room[0], room[1], room[2], room[3]
    size, last_lot = len(points), (len(points) - 1) // LANES
    tile, step = new_tile(space, len(chosen)), 0
    lay_floors(lots, last_lot + 1)
    while step < len(chosen):
        lot = last_lot - max(last_least(lots), 0)
        lo, hi, news = lot * LANES, min(size, (lot + 1) * LANES), chosen[int(seen[lot]) : step]
        count, nearest = 0, splat_like(tile, np.inf)
        if len(news):
            fill(space, points[:hi], lo, news, tile)
            for j in range(len(news)):
                nearest = minimum(load(tile, j * LANES), nearest)
            store(distances, 0, widen(nearest))
            for x in range(lo, hi):
                if values[x] >= 0 and (seen[lot] == 0 or distances[x - lo] / gamma < radii[x]):
                    which[count], radii[x] = x, distances[x - lo] / gamma
                    count += 1
            _value(space, balls, which[:count], radii, values)
        best, seen[lot] = lo, step
        for x in range(lo, hi):
            best = x if values[x] > values[best] else best
        if -values[best] > lots.values[last_lot - lot]:
            lots.values[last_lot - lot] = -values[best]
            continue
        radius = radii[best]
        while radius > 0 and beta * radius >= gaps[best]:
            _distances_to(space, points, best, distances)
            count = 0
            for x in range(size):
                which[count], child_radii[x] = x, radius / alpha
                count += values[x] >= 0 and (x == best or distances[x] <= beta * radius)
            if count == 1:
                break
            _value(space, balls, which[:count], child_radii, child_values)
            best, radius = which[0], radius / alpha
            for x in which[:count]:
                best = x if child_values[x] > child_values[best] else best
        chosen[step], values[best] = points[best], -1.0
        step += 1


def mettu_plaxton(space: Space, weights: np.ndarray, k: int, squared: bool) -> np.ndarray:
    """k of the weighted points (or all there are), in an order whose every prefix is good."""
    balls = _distinct(space, weights)
    size, everyone = len(balls.points), np.arange(len(balls.points))
    spread(
        lambda piece: _value(space, balls, everyone[slice(*piece)], balls.radii, balls.values),
        pieces(size, space, size**2),
    )
    best = np.maximum.reduceat(balls.values, everyone[::LANES])
    lots, chosen = Rising.of(len(best)), np.empty(min(k, size), np.int64)
    lots.values[: len(best)] = -best[::-1]
    _order(space, balls, *constants(squared), chosen, lots, np.zeros((4, size + LANES)), everyone)
    twins = np.setdiff1d(np.arange(len(weights)), chosen) if k > size else chosen[:0]
    return np.concatenate([chosen, twins])[:k]
