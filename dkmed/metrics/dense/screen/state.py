"""The words of a screen's state, which its two tile functions share."""

from typing import NamedTuple

ROWS, SITES = 0, 3  # each has its values, its codes and its terms
CODES, TERMS = 1, 2
WIDTH, MIDDLE, NUMBERS, POWER, SAVINGS = range(6, 11)
PLAIN, ROUGH = 11, 13  # each has a space's address and its state
SITE_TIME, PAIR_TIME = 15, 16


class Numbers(NamedTuple):
    unit: float  # by which the shifted points are multiplied
    scale: float  # of a sum of squares, in a cost
    slack: float  # a factor, and then an amount, that covers the rounding of a cost's root
    vanishing: float
