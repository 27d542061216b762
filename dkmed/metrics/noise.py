"""Rounding noise: a distance that should be zero, and is a little off."""

from typing import Any

import numpy as np

# A dot product in float32 is off by up to 1e-6, and its root by 1e-3.
NEGATIVE_SHARE, DIAGONAL_SHARE = 1e-4, 1e-3
_USUAL = 0.75  # a quantile above the noise among duplicates, and below the outliers
_STAND_IN = 1e9  # a distance this large may only mean "no route", so it sets no scale


def are_noise(errors: Any, distances: np.ndarray, share: float) -> Any:
    """Which are positive, and tiny beside the usual distance. A whole number, as -1, is a code."""
    others = distances[(distances > 0) & (distances < _STAND_IN)]
    usual = np.quantile(others, _USUAL, method="higher") if others.size else 0
    return (errors > 0) & (errors <= share * usual) & (errors < 1)
