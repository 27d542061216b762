"""A result in a few lines, for the terminal and for a notebook."""

import math
from typing import Any, NamedTuple

from dkmed.messages import counted, listed, shortened
from dkmed.results import subject, wording
from dkmed.results.cells import readable_first
from dkmed.results.names import medoid_names
from dkmed.results.record import MOST_LINES, Result
from dkmed.results.traits.phrases import agreements, sets_apart
from dkmed.results.traits.sample import in_order, traits_of

_MOST_COMPARED = 1000  # clusters; the traits of more take seconds, and few of them would be shown


def number(value: float, digits: int = 7) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def sentences(result: Result, certify: str | None) -> list[str]:
    """`certify` is that option as the reader would write it."""
    k, profile = len(result.medoid_indices), result.profile
    omitted, unserved = wording.count_left_out(result)
    note = f" ({omitted:,} left out for missing values)" if omitted else ""
    chosen = (
        counted(k, "medoid") if profile.n_sites is None else f"{k:,} of {profile.n_sites:,} sites"
    )
    parts = ", ".join(f"{name} {number(v)}" for name, v in wording.named_parts(result).items())
    lost = f"{counted(unserved, 'row')} cannot be served by any of them." * bool(unserved)
    found = (
        f"{chosen} for {result.n_rows:,} rows{note}.",
        wording.describe_reach(result) or lost,
        *(_of_a_plan(result) if subject.is_plan(result) else ()),
        _of_the_cost(result),
        parts and f"Its parts: {parts}.",
        wording.describe_sizes(result),
        wording.describe_loose_bound(result, certify),
        wording.describe_tiny_clusters(result),
    )
    return [words for words in found if words]


def _of_a_plan(result: Result) -> list[str]:
    found, unit = [], wording.unit_of_trips(result)
    if result.cluster_weights.any():
        mean, longest = wording.mean_trip(result), float(result.profile.radii.max())
        kind = "root mean square" if wording.is_squared(result) else "mean"
        found += [
            f"The {kind} trip is {number(mean, 4)}{unit}, and the longest {number(longest, 4)}."
        ]
    if names := medoid_names(result):
        found += [f"Chosen: {listed([*map(shortened, names)], MOST_LINES)}."]
    return found


def _of_the_cost(result: Result) -> str:
    if result.cost == math.inf:
        return f"The cost is infinite; the other rows cost {number(result.profile.costs.sum())}."
    gap = wording.describe_gap(result.cost, result.lower_bound)
    cost = number(result.cost) + wording.unit_of_cost(result)
    what = ", the weight left out," * (result.options.get("objective") == "coverage")
    return f"The cost{what} is {cost}{f', {gap}{wording.constraints(result)}' if gap else ''}."


def columns(result: Result) -> list[tuple[str, list[Any]]]:
    """Of a table with a line for each cluster, the most telling first."""
    k, profile = len(result.medoid_indices), result.profile
    has_sites, weights = profile.n_sites is not None, result.cluster_weights.tolist()
    found = [("cluster", list(range(k))), ("size", profile.sizes.tolist())]
    if (result.cluster_weights != profile.sizes).any():
        found.append(("weight", weights))
    found += wording.size_columns(result).items()
    if has_sites or subject.is_plan(result):
        means = zip(wording.spreads(result).tolist(), weights, strict=True)
        title = "mean trip" if subject.is_plan(result) else "spread"
        found.append((title, [float(f"{mean:.4g}") if weight else None for mean, weight in means]))
    if (openings := profile.opening_costs) is not None and "opening_cost" not in result.options:
        found.append(("opening cost", openings.tolist()))
    found.append(("site" if has_sites else "row", result.medoid_indices.tolist()))
    if fixed := {*(profile.fixed or ())}:
        found.append(("fixed", ["yes" * (label in fixed) for label in range(k)]))
    return [*found, *readable_first(result, profile.medoid_records).items()]


class Apart(NamedTuple):
    """What sets the heaviest clusters apart."""

    words: dict[int, str]  # by label; empty if there is nothing to say of any
    agreements: list[str]


def apart(result: Result) -> Apart:
    held, k = result.profile.traits, len(result.medoid_indices)
    is_bare = subject.is_opaque(result) and not (held and held.others)
    if k > _MOST_COMPARED or result.centers is None or is_bare or subject.is_plan(result):
        return Apart({}, [])  # their texts, loads and trips say more
    traits = traits_of(result)
    own = sets_apart(subject.telling_traits(result, traits), traits.counts)
    others = sets_apart(traits.others, traits.counts)
    words = {}
    for label in in_order(result.cluster_weights, MOST_LINES).tolist():
        beside = f"not clustered: {'; '.join(others[label][:2])}" * bool(others[label])
        words[label] = " | ".join(filter(None, ("; ".join(own[label]), beside)))
    if not any(words.values()):
        return Apart({}, [])
    words = {label: text or "nothing stands out" for label, text in words.items()}
    return Apart(words, agreements(traits, result.profile.sizes, wording.is_weighted(result)))
