"""Run as a program, with the type of a cost, this compiles the kernels of a fit's second half.

A fit that starts at the same time then finds them in the cache.
"""

import gc
import sys

import numpy as np

from dkmed.algorithms.nearest import Nearest
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.algorithms.refine import dual
from dkmed.algorithms.refine.pairs import Pairs, near_pairs
from dkmed.algorithms.refine.swaps import Solution, descend
from dkmed.metrics.matrices.lookup import looked_up


def rehearse(dtype: np.dtype) -> None:
    points, ones = np.arange(3), np.ones(3)
    space = looked_up(1 - np.eye(3, dtype=dtype), points, points, dtype)
    pairs = Pairs(points[:1], points[:2], np.zeros(1, np.uint32), np.zeros(1, dtype))
    labels = np.zeros(3, np.int32)
    descend(space, ones, pairs, Solution(2.0, points[:1], Nearest(labels, ones, labels, ones)))
    pairs = next(near_pairs(space, space, points, 2 * ones, 9))
    dual.ascend(dual.Dual.at(ones / 2, 3), pairs, ones, ones, ones, 1, 2.0, 10)
    mettu_plaxton(space, ones, 1, squared=False)


if __name__ == "__main__":
    gc.disable()
    rehearse(np.dtype(sys.argv[1]))
