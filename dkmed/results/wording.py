"""Words that the report and the command share."""

import math
from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from dkmed.messages import listed, shortened
from dkmed.results.record import CostParts, Result

_LOOSE = 1.1  # times the bound; past it the gap is nearly always the bound's, and not the answer's
_FIRST_CERTIFY_ROWS = 100_000  # the limit in version 0.1.0, whose results do not say
TINY_ROWS, _USUAL_ROWS = 2, 10  # a cluster is tiny only beside others of some size
_MOST_NAMED = 5
_NO_UNITS = ("cost", "distance", "dist", "value")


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
    limit = result.options.get("n_clusters") if result.profile.opening_costs is not None else None
    terms = [f"{these} fixed"] * bool(fixed) + [f"at most {limit or 0:,} open"] * bool(limit)
    terms += ["these sizes"] * (result.profile.size_bounds is not None)
    return among + f" with {' and '.join(terms)}" * bool(terms)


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
    if origin is None or is_weighted(result) or result.options.get("objective") != "median":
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


def spreads(result: Result) -> np.ndarray:
    """Each cluster's mean distance to its medoid, or root mean square if the cost is of squares."""
    weights = result.cluster_weights
    means = result.profile.costs / np.where(weights > 0, weights, np.nan)
    return np.sqrt(means) if is_squared(result) else means


def mean_trip(result: Result) -> float:
    """By weight, of the rows that are served; the root mean square if the cost is of squares."""
    weight = float(result.cluster_weights.sum())
    mean = float(result.profile.costs.sum()) / weight if weight else math.nan
    return math.sqrt(mean) if is_squared(result) else mean


def mean_silhouette(result: Result) -> float:
    weights = result.cluster_weights
    return (
        float(np.average(result.profile.silhouettes, weights=weights))
        if weights.any()
        else math.nan
    )


def is_squared(result: Result) -> bool:
    return result.options.get("objective") == "means"


def unit_of_trips(result: Result) -> str:
    """To follow the number. A long table's heading, such as minutes, may be its unit."""
    origin = result.profile.origin
    if origin and origin.cost_column and origin.cost_column.lower() not in _NO_UNITS:
        return f" ({shortened(origin.cost_column)})"
    return f" {origin.unit}" if origin and origin.unit else ""


def cost_parts(result: Result) -> CostParts:
    if (parts := result.profile.cost_parts) is not None:
        return CostParts(*parts.tolist())
    if result.cost == math.inf:
        return CostParts(float(result.profile.costs.sum()), 0.0, math.inf)
    return CostParts(result.cost, 0.0, 0.0)


def named_parts(result: Result) -> dict[str, float]:
    """Those that the options give the cost, if they are more than one."""
    parts, options = cost_parts(result), result.options
    found = {
        "serving": parts.serving if options.get("objective") != "coverage" else None,
        "opening": parts.opening if result.profile.opening_costs is not None else None,
        "left out": parts.left_out if "max_distance" in options else None,
    }
    named = {name: value for name, value in found.items() if value is not None}
    return named if len(named) > 1 else {}


def share_left_out(result: Result) -> float:
    """Of the weight, which is too far or has no route."""
    weight = 0.0 if result.profile.unserved is None else float(result.profile.unserved[1])
    return weight and weight / (weight + float(result.cluster_weights.sum()))


def percent(share: float) -> str:
    """Never 0% or 100%, unless it is."""
    nearest = min(share, 1 - share)
    places = 1 if nearest <= 0 else max(1, min(-math.floor(math.log10(100 * nearest)), 10))
    return f"{100 * share:.{places}f}".removesuffix(".0") + "%"


def describe_reach(result: Result) -> str | None:
    """A sentence on the rows that a cap leaves out."""
    if (distance := result.options.get("max_distance")) is None:
        return None
    origin, count, share = result.profile.origin, count_left_out(result)[1], share_left_out(result)
    medoid = "medoid" if result.profile.n_sites is None else "chosen site"
    within = f"within {distance:,.7g}" + (f" {origin.unit}" if origin and origin.unit else "")
    if not count:
        return f"No row is left out: each has a {medoid} {within}."
    whole = "the weight" if is_weighted(result) else "the rows"
    are = "1 row is" if count == 1 else f"{count:,} rows are"
    if crowded := 0 if result.profile.displaced is None else int(result.profile.displaced[-1]):
        within += f" that has room ({crowded:,} for want of room alone)"
    words = f"{are} left out, with no {medoid} {within}: {percent(share)} of {whole}."
    is_coverage = result.options["objective"] == "coverage"
    return words + f" The other {percent(1 - share)} is covered." * is_coverage


def describe_sizes(result: Result) -> str | None:
    if (displaced := result.profile.displaced) is None:
        return None
    count, medoid = (
        int(displaced[:-1].sum()),
        "medoid" if result.profile.n_sites is None else "site",
    )
    if not count:
        return f"The sizes are kept, and every row served is at its nearest {medoid}."
    are = "1 row is not at its" if count == 1 else f"{count:,} rows are not at their"
    return f"The sizes are kept, and for that {are} nearest {medoid}."


def size_columns(result: Result) -> dict[str, list[float | None]]:
    """Each cluster's load and its bounds, of those that say something."""
    loads, bounds = result.profile.loads, result.profile.size_bounds
    columns = {} if loads is None else {"load": loads.tolist()}
    if bounds is not None and bounds[:, 0].any():
        columns["least"] = bounds[:, 0].tolist()
    if bounds is not None and np.isfinite(bounds[:, 1]).any():
        columns["most"] = [most if most < math.inf else None for most in bounds[:, 1].tolist()]
    return columns


def is_weighted(result: Result) -> bool:
    unserved = result.profile.unserved
    is_even = unserved is None or unserved[0] == unserved[1]
    return not (is_even and np.array_equal(result.cluster_weights, result.profile.sizes))


def count_left_out(result: Result) -> tuple[int, int]:
    """The rows that were omitted for missing values, and those that no medoid serves."""
    profile = result.profile
    unserved = 0 if profile.unserved is None else int(profile.unserved[0])
    return result.n_rows - int(profile.sizes.sum()) - unserved, unserved


def _round_up(value: Decimal, digits: int) -> str:
    return f"{value.normalize(Context(prec=digits, rounding=ROUND_CEILING)):f}"
