"""Words that the report and the command share."""

import math
from decimal import ROUND_CEILING, Context, Decimal

from dkmed.results.record import Records, Result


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


def names_among(records: Records | None) -> list[str] | None:
    """The first column of texts that tells these rows apart."""
    for cells in (records or {}).values():
        if all(isinstance(cell, str) for cell in cells) and len({*cells}) == len(cells):
            return cells
    return None


def medoid_column(result: Result) -> tuple[str, list[str]] | None:
    """A heading and the medoids' names, for sites and for the rows of a matrix."""
    has_sites = result.profile.n_sites is not None
    names = names_among(result.profile.medoid_records)
    if names is None or not (has_sites or result.centers is None):
        return None
    return "site" if has_sites else "medoid", names


def count_left_out(result: Result) -> tuple[int, int]:
    """The rows that were omitted for missing values, and those that no medoid can serve."""
    profile = result.profile
    unserved = 0 if profile.unserved is None else int(profile.unserved[0])
    return result.n_rows - int(profile.sizes.sum()) - unserved, unserved


def _round_up(value: Decimal, digits: int) -> str:
    rounded = value.normalize(Context(prec=digits, rounding=ROUND_CEILING))
    return f"{rounded:,f}" if rounded < 10**9 else f"{rounded:e}"
