"""The hierarchy of Guha, Mishra, Motwani and O'Callaghan, with Mettu-Plaxton at each node."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import tally, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points, join

MOST_POINTS = 100_000  # in one node, whose time grows with the square of its size


class Weighted(NamedTuple):
    points: Points
    weights: np.ndarray


def fan_outs(n_rows: int, k: int, delta: float) -> list[int]:
    """How many parts a node splits into, from the root down. None if one node is enough."""
    counts, ratio = [], n_rows / k
    while ratio > delta:
        ratio = math.sqrt(ratio)
        counts.append(math.ceil(ratio))
    return counts


def largest_node(n_rows: int, k: int, delta: float) -> int:
    """The points that the root holds, which no other node's rows outnumber."""
    counts = fan_outs(n_rows, k, delta)
    return min(n_rows, counts[0] * k) if counts else n_rows


def split(node: Node, parts: int) -> list[Node]:
    edges = [node.lo + node.size * i // parts for i in range(parts + 1)]
    return [Node(lo, hi) for lo, hi in pairwise(edges)]


def pile(parts: list[Weighted]) -> Weighted:
    points, weights = zip(*parts, strict=True)
    return Weighted(join(*points), np.concatenate(weights))


def solve(metric: Distance, rows: Weighted, node: Node, counts: list[int], k: int) -> Weighted:
    """The k centres of a node, each with the weight that it serves."""
    inside = slice(*np.searchsorted(rows.points.positions, node))
    held = Weighted(rows.points.take(inside), rows.weights[inside])
    if held.points.size <= k:
        return held
    if counts:
        held = pile([solve(metric, held, part, counts[1:], k) for part in split(node, counts[0])])
    chosen = mettu_plaxton(metric.among(held.points), held.weights, k, metric.assumed_power > 1)
    centres = held.points.take(np.sort(chosen))
    near = two_nearest(metric.between(held.points, centres))
    return Weighted(centres, tally(near, held.weights, centres.size).weights)
