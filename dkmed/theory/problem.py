"""The problem as the paper sets it: points 0 to n − 1, known only by asking for distances."""

from collections.abc import Callable
from numbers import Integral

from dkmed.errors import InputError

Distance = Callable[[int, int], float]


def check_sizes(n: int, k: int) -> None:
    if not (isinstance(n, Integral) and isinstance(k, Integral) and 1 <= k <= n):
        raise InputError(f"Cannot choose k={k} of n={n} points; use integers with 1 <= k <= n.")


def power_of(objective: str) -> int:
    """The power to which the objective raises each distance."""
    if objective not in ("median", "means"):
        raise InputError(f"There is no objective {objective!r}; use 'median' or 'means'.")
    return 1 if objective == "median" else 2
