"""A result as a DataFrame, with a row for each cluster."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dkmed.results.cells import clustered_first, first_cells
from dkmed.results.record import QUANTILES, Result, Trait
from dkmed.results.traits.phrases import bases, sets_apart
from dkmed.results.traits.sample import traits_of
from dkmed.results.wording import spreads

_SECONDS_A_DAY = 86_400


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


def _tabled(traits: Sequence[Trait], counts: list[int]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Columns for the clusters, and the same figures for all rows."""
    columns, all_rows, k = dict[str, Any](), dict[str, Any](), len(counts)
    for trait in traits:
        for name, values in _figures(trait).items():
            column, last = f"{trait.name}_{name}", values[k]
            columns[column] = values[:k]
            if name in ("q1", "q3"):  # a medoid alone says nothing of its cluster's range
                columns[column] = pd.Series(values[:k]).mask(np.equal(counts, 0))
            # pandas compares and stores attrs, which NaN and NumPy's types would upset.
            plain = float if isinstance(last, float) else str
            all_rows[column] = None if pd.isna(last) else plain(last)
    return columns, all_rows


def summary_of(result: Result) -> pd.DataFrame:
    profile, traits, k = result.profile, traits_of(result), len(result.medoid_indices)
    *each, overall = bases(traits, profile.sizes)
    figures, all_rows = _tabled(traits.columns, traits.counts)
    columns: dict[str, Any] = {
        "medoid": result.medoid_indices,
        "rows": profile.sizes,
        "weight": result.cluster_weights,
        "sets_apart": list(map("; ".join, sets_apart(traits.columns, traits.counts))),
        **figures,
    }
    columns |= {
        "figures_from": each,
        "cost": profile.costs,
        "spread": spreads(result),
        "radius": profile.radii,
        "silhouette": profile.silhouettes if k > 1 else [np.nan],
    }
    if profile.cost_quantiles is not None:
        columns["cost_p95"] = profile.cost_quantiles[:, QUANTILES.index(0.95)]
    own, _ = first_cells(result, clustered_first)
    columns |= {f"{name}_medoid": cells for name, cells in own.items()}
    if profile.fixed:
        columns["fixed"] = np.isin(np.arange(k), profile.fixed)
    if profile.opening_costs is not None:
        columns["opening_cost"] = profile.opening_costs
    if profile.loads is not None:
        columns["load"] = profile.loads
    if profile.size_bounds is not None and profile.displaced is not None:
        least, most = profile.size_bounds.T
        columns |= {"size_min": least, "size_max": most, "displaced": profile.displaced[:-1]}
    others, others_in_all = _tabled(traits.others, traits.counts)
    for name in [name for name in others if name not in columns]:
        columns[name], all_rows[name] = others[name], others_in_all[name]
    frame = pd.DataFrame(columns, pd.RangeIndex(k, name="cluster"))
    frame.attrs["all_rows"] = {"figures_from": overall, **all_rows}
    return frame
