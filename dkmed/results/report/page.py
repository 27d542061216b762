"""A result as one HTML page that needs neither the network nor the data."""

import base64
import math
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from dkmed._version import __version__
from dkmed.messages import shortened
from dkmed.results import cells, wording
from dkmed.results.record import MAP, MOST_QUANTILE_ROWS, PROJECTION, Records, Result, Traits
from dkmed.results.report import facts, plots, scatter
from dkmed.results.report.comparison import comparison
from dkmed.results.report.drawing import cluster_colors
from dkmed.results.single_file import local_target, write_file
from dkmed.results.summary import spreads
from dkmed.results.traits.features import MOST_CHANNELS
from dkmed.results.traits.sample import MOST_SERIES, largest, traits_of
from dkmed.storage import Location, PathOrUrl

_MOST_LETTERS = 80
_MOST_SITES = 40  # lines that still fit on a screen or two
_MOST_CLUSTERS = 10_000  # a browser stalls on a longer table
_FEWEST_CLUSTERS_FOR_HISTOGRAMS = 20


class _Cells(NamedTuple):
    """The first columns of a few rows."""

    names: list[str]
    rows: list[tuple[Any, ...]]
    n_hidden: int


def check_report_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `write_report` would raise later."""
    return local_target(path, (".html", ".htm"), overwrite)


def write_report(
    result: Result, path: PathOrUrl, *, overwrite: bool = False, certify: str = "--certify"
) -> None:
    """`certify` is that option as the reader would write it."""
    target = check_report_target(path, overwrite=overwrite)
    write_file(target, _render(result, certify).encode(errors="replace"))


def _render(result: Result, certify: str) -> str:
    profile, weights, k = result.profile, result.cluster_weights, len(result.medoid_indices)
    traits, spread = traits_of(result), spreads(result)
    is_weighted = wording.is_weighted(result)
    is_costs = profile.cost_quantiles is not None
    histograms = None
    if k >= _FEWEST_CLUSTERS_FOR_HISTOGRAMS:
        figures = {"Rows": profile.sizes, "Spread": spread, "Silhouette": profile.silhouettes}
        histograms = plots.histograms_png(figures)
    far = cells.clustered_first(result, profile.far_records, cells.MOST_COLUMNS)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dkmed.results.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "cell": _cell, "png": _png_address}
    return environment.get_template("report.html").render(
        result=result,
        profile=profile,
        k=k,
        version=__version__,
        gap=wording.describe_gap(result.cost, result.lower_bound),
        constraints=wording.constraints(result),
        fixed={*(profile.fixed or ())},
        loose=wording.describe_loose_bound(result, certify),
        tiny=wording.tiny_clusters(result),
        most_tiny=_MOST_CLUSTERS,
        tiny_words=wording.describe_tiny_clusters(result),
        facts=facts.what_was_clustered(result, is_weighted),
        options=facts.options_in_play(result.options),
        unit=profile.origin and profile.origin.unit,
        is_squared=result.options.get("objective") == "means",
        is_weighted=is_weighted,
        is_costs=is_costs,
        costs_are_sampled=result.n_rows > MOST_QUANTILE_ROWS,
        has_sites=profile.n_sites is not None,
        is_coverage=result.options.get("objective") == "coverage",
        reach=wording.describe_reach(result),
        sizes_words=wording.describe_sizes(result),
        size_columns=wording.size_columns(result),
        parts=wording.named_parts(result),
        covered=wording.percent(1 - wording.share_left_out(result)),
        n_unserved=wording.count_left_out(result)[1],
        loads=_loads(result, is_weighted) if is_costs else None,
        silhouette=np.average(profile.silhouettes, weights=weights) if weights.any() else math.nan,
        spreads=spread,
        colors=[to_hex(tuple(color)) for color in cluster_colors(np.arange(k))],
        comparison=comparison(result, traits),
        picture=_picture(result, traits) if len(profile.sample_xy) and not is_costs else None,
        histograms=histograms,
        series=_medoid_series(result, traits),
        listed=largest(weights, _MOST_CLUSTERS).tolist(),
        medoid_cells=_by_row(*cells.medoid_cells(result), k),
        far_cells=_by_row(far, len(profile.far_records or ()), len(profile.far_indices)),
    )


def _picture(result: Result, traits: Traits) -> dict[str, Any]:
    names = list(result.profile.axes)
    if is_projection := tuple(names) == PROJECTION:
        for axis, along in enumerate(traits.along_axes):
            trends = [f"{'higher' if r > 0 else 'lower'} {shortened(n, 20)}" for n, r in along]
            names[axis] += f"  →  {', '.join(trends)}" * bool(trends)
    return {
        **scatter.scatter(result.profile, names)._asdict(),
        "is_projection": is_projection,
        "is_map": tuple(names) == MAP,
        "has_trends": names != list(result.profile.axes),
    }


def _loads(result: Result, is_weighted: bool) -> dict[str, Any]:
    """The drawing of the busiest sites."""
    profile, weights = result.profile, result.cluster_weights
    assert profile.cost_quantiles is not None
    names = wording.names_among(profile.medoid_records) or [
        f"Site {j}" for j in result.medoid_indices
    ]
    labels = np.argsort(-weights, kind="stable")[:_MOST_SITES]
    figures = weights[labels], profile.cost_quantiles[labels], "weight" if is_weighted else "rows"
    png = plots.sites_png([names[label] for label in labels], labels, *figures)
    return {"png": png, "count": len(labels)}


def _medoid_series(result: Result, traits: Traits) -> dict[str, Any] | None:
    """The drawing of the largest clusters' medoids, if the rows are series."""
    centers, sizes = result.centers, result.profile.sizes
    # Only series are numbers and yet have no fixed count of features.
    if result.n_features is not None or centers is None or centers.dtype.kind != "f":
        return None
    if centers.ndim == 3:
        centers = np.moveaxis(
            centers, (result.options.get("metric_params") or {}).get("channel_axis") or 2, 2
        )
    labels = largest(sizes, MOST_SERIES)
    shown = np.atleast_3d(centers)[labels]
    return {
        "png": plots.series_png(shown, labels, sizes[labels], traits.bands),
        "has_bands": traits.bands is not None,
        "is_sampled": traits.counts != sizes.tolist(),
        "count": len(labels),
        "hidden_channels": max(0, shown.shape[2] - MOST_CHANNELS),
    }


def _by_row(records: Records, n_columns: int, n_rows: int) -> _Cells:
    rows = [tuple(column[row] for column in records.values()) for row in range(n_rows)]
    return _Cells(list(records), rows, n_columns - len(records))


def _number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _cell(value: Any) -> str:
    """The user's own value. No separators are added, since it may be a year or an identifier."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e16 else f"{value:.7g}"
    return shortened(str(value), _MOST_LETTERS)


def _png_address(content: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(content).decode()
