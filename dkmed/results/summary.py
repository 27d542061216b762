"""A result as a DataFrame, with a row for each cluster."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dkmed.results.cells import medoid_cells
from dkmed.results.record import QUANTILES, Result, Trait
from dkmed.results.traits.phrases import bases, sets_apart
from dkmed.results.traits.sample import traits_of

if TYPE_CHECKING:
    import pandas as pd

_SECONDS_A_DAY = 86_400


def spreads(result: Result) -> np.ndarray:
    """Each cluster's mean distance to its medoid, or root mean square if the cost is of squares."""
    weights = result.cluster_weights
    means = result.profile.costs / np.where(weights > 0, weights, np.nan)
    return np.sqrt(means) if result.options.get("objective") == "means" else means


def _figures(trait: Trait) -> dict[str, Any]:
    if trait.kind == "category":
        return {"commonest": trait.typical, "share": np.array(trait.shares, float)}
    if trait.kind == "share":
        return {"share": np.array(trait.typical, float)}
    found = {"median": trait.typical, "q1": trait.low, "q3": trait.high}
    numbers = {name: np.array(values, float) for name, values in found.items()}
    if trait.kind == "date":
        return {n: (days * _SECONDS_A_DAY).round().astype("M8[s]") for n, days in numbers.items()}
    return numbers


def summary_of(result: Result) -> "pd.DataFrame":
    import pandas as pd

    profile, traits, k = result.profile, traits_of(result), len(result.medoid_indices)
    *each, overall = bases(traits, profile.sizes)
    columns: dict[str, Any] = {
        "medoid": result.medoid_indices,
        "rows": profile.sizes,
        "weight": result.cluster_weights,
        "sets_apart": ["; ".join(phrases) for phrases in sets_apart(traits)],
    }
    all_rows: dict[str, Any] = {"figures_from": overall}
    for trait in traits.columns:
        for name, values in _figures(trait).items():
            column, last = f"{trait.name}_{name}", values[k]
            columns[column] = values[:k]
            if name in ("q1", "q3"):  # a medoid alone says nothing of its cluster's range
                columns[column] = pd.Series(values[:k]).mask(np.equal(traits.counts, 0))
            # pandas compares and stores attrs, which NaN and NumPy's types would upset.
            plain = float if isinstance(last, float) else str
            all_rows[column] = None if pd.isna(last) else plain(last)
    columns |= {
        "figures_from": each,
        "cost": profile.costs,
        "spread": spreads(result),
        "radius": profile.radii,
        "silhouette": profile.silhouettes if k > 1 else [np.nan],
    }
    if profile.cost_quantiles is not None:
        columns["cost_p95"] = profile.cost_quantiles[:, QUANTILES.index(0.95)]
    columns |= {f"{name}_medoid": cells for name, cells in medoid_cells(result)[0].items()}
    if profile.fixed:
        columns["fixed"] = np.isin(np.arange(k), profile.fixed)
    if profile.opening_costs is not None:
        columns["opening_cost"] = profile.opening_costs
    if profile.loads is not None:
        columns["load"] = profile.loads
    if profile.size_bounds is not None and profile.displaced is not None:
        least, most = profile.size_bounds.T
        columns |= {"size_min": least, "size_max": most, "displaced": profile.displaced[:-1]}
    frame = pd.DataFrame(columns, pd.RangeIndex(k, name="cluster"))
    frame.attrs["all_rows"] = all_rows
    return frame
