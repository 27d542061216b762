"""Words that the report and the command share."""

import math
from decimal import ROUND_CEILING, Context, Decimal


def describe_bound(cost: float, lower_bound: float | None) -> str:
    """How far `cost` can be from the optimum, as words that follow "The cost is".

    Figures are rounded up, so that the claim stays true.
    """
    if cost == 0:
        return "the best possible"
    if lower_bound is None or not (0 < lower_bound < math.inf and math.isfinite(cost)):
        return "an unknown amount above the best possible"
    if lower_bound >= cost:
        return "the best possible"
    ratio = Decimal(str(cost)) / Decimal(str(lower_bound))
    if ratio >= 2:
        return f"at most {_round_up(ratio, 2)} times the best possible"
    percent = max(100 * (ratio - 1), Decimal("0.001"))
    return f"at most {_round_up(percent, 1 if percent < 1 else 2)}% above the best possible"


def _round_up(value: Decimal, digits: int) -> str:
    rounded = value.normalize(Context(prec=digits, rounding=ROUND_CEILING))
    return f"{rounded:,f}" if rounded < 10**9 else f"{rounded:e}"
