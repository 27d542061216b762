"""Words that the report and the command share."""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from dkmed.messages import listed
from dkmed.results.record import Records, Result

_LOOSE = 1.1  # times the bound; past it the gap is nearly always the bound's, and not the answer's
_FIRST_CERTIFY_ROWS = 100_000  # the limit in version 0.1.0, whose results do not say
TINY_ROWS, _USUAL_ROWS = 2, 10  # a cluster is tiny only beside others of some size
_MOST_NAMED = 5


def describe_gap(cost: float, lower_bound: float | None) -> str | None:
    """How far `cost` can be from the optimum, as words that follow "The cost is".

    None unless a tight bound says. Figures are rounded up, so that the claim stays true.
    """
    if cost == 0 or (lower_bound is not None and cost <= lower_bound < math.inf):
        return "the best possible"
    if lower_bound is None or not cost <= _LOOSE * lower_bound < math.inf:
        return None
    percent = max(100 * (Decimal(str(cost)) / Decimal(str(lower_bound)) - 1), Decimal("0.001"))
    return f"at most {_round_up(percent, 1 if percent < 1 else 2)}% above the best possible"


def constraints(result: Result) -> str:
    """To follow any word of the best possible: the choices among which it is the best."""
    fixed, count = result.profile.fixed or [], result.profile.n_candidates
    among = f" among the {count:,} candidates" if count else ""
    these = f"these {len(fixed):,}" if fixed[1:] else "this one"
    return among + f" with {these} fixed" * bool(fixed)


def describe_loose_bound(result: Result, certify: str | None) -> str | None:
    """Sentences for a bound that says little.

    `certify` is that option as the reader writes it, or None if they have no such option.
    """
    cost, bound, origin = result.cost, result.lower_bound, result.profile.origin
    if cost == math.inf or describe_gap(cost, bound):
        return None
    can_certify = origin.can_certify if origin else result.n_rows <= _FIRST_CERTIFY_ROWS
    if bound:
        share = math.floor(100 * bound / cost)
        proof = f"at least {share}% of this one" if share else "above zero"
        best = f"the best possible cost{constraints(result)}"
        words = f"The lower bound is loose: it proves only that {best} is {proof}."
    else:
        words = "This fit has no lower bound to compare its cost with."
    words += " That does not mean that the clusters are poor."
    if certify and can_certify and not result.options.get("certify"):
        words += f" Fit with {certify} to look for a {'tighter ' if bound else ''}bound."
    return words


def unit_of_cost(result: Result) -> str:
    """To follow the number. Weights and squares would make it another unit, so they have none."""
    origin = result.profile.origin
    is_weighted = (result.cluster_weights != result.profile.sizes).any()
    if origin is None or is_weighted or result.options.get("objective") == "means":
        return ""
    return f" {origin.unit}" if origin.unit else ""


def are_tiny(sizes: np.ndarray) -> np.ndarray:
    """Which clusters have one or two rows, unless that is a usual size."""
    return (sizes > 0) & (sizes < TINY_ROWS + 0.5) & (sizes.mean() >= _USUAL_ROWS)


def tiny_clusters(result: Result) -> list[int]:
    """Unless their rows weigh much."""
    weights = result.cluster_weights
    is_light = weights <= weights.mean() * TINY_ROWS / _USUAL_ROWS
    return np.flatnonzero(are_tiny(result.profile.sizes) & is_light).tolist()


def describe_tiny_clusters(result: Result) -> str | None:
    if not (tiny := tiny_clusters(result)):
        return None
    most = result.profile.sizes[tiny].max()
    if len(tiny) == 1:
        which = f"Cluster {tiny[0]} has only {'one row' if most == 1 else 'two rows'}"
    else:
        rows = "one row each" if most == 1 else "one or two rows each"
        which = f"Clusters {listed(tiny, _MOST_NAMED, ' and ')} have only {rows}"
    if result.profile.n_sites is not None:
        return f"{which}: check whether such rows are remote or faulty."
    return f"{which}: such rows are often outliers or faulty, so check them."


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
    return f"{value.normalize(Context(prec=digits, rounding=ROUND_CEILING)):f}"
