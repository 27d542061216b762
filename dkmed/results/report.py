"""A result as one HTML page that needs neither the network nor the data."""

import base64
import math
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.colors import to_hex

from dkmed._version import __version__
from dkmed.results import plots
from dkmed.results.record import Records, Result
from dkmed.results.single_file import check_file_target, write_file
from dkmed.results.wording import count_left_out, describe_bound, names_among
from dkmed.storage import Location, PathOrUrl

_MOST_COLUMNS = 12
_MOST_LETTERS = 80
_MOST_SERIES = 24  # panels that still fit on a screen or two
_MOST_SITES = 40  # likewise for lines
_FEWEST_CLUSTERS_FOR_HISTOGRAMS = 20


class _Cells(NamedTuple):
    """The first columns of a few rows."""

    names: list[str]
    rows: list[tuple[Any, ...]]
    n_hidden: int


def check_report_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `write_report` would raise later."""
    return check_file_target(path, (".html", ".htm"), overwrite=overwrite)


def write_report(result: Result, path: PathOrUrl, *, overwrite: bool = False) -> None:
    target = check_report_target(path, overwrite=overwrite)
    write_file(target, _render(result).encode(errors="replace"))


def _render(result: Result) -> str:
    profile, weights, k = result.profile, result.cluster_weights, len(result.medoid_indices)
    is_squared = result.options.get("objective") == "means"
    mean_costs = np.divide(profile.costs, weights, out=np.full(k, np.nan), where=weights > 0)
    spreads = np.sqrt(mean_costs) if is_squared else mean_costs
    n_omitted, n_unserved = count_left_out(result)
    is_weighted = not np.array_equal(weights, profile.sizes)
    is_costs = profile.cost_quantiles is not None
    histograms = None
    if k >= _FEWEST_CLUSTERS_FOR_HISTOGRAMS:
        figures = {"Rows": profile.sizes, "Spread": spreads, "Silhouette": profile.silhouettes}
        histograms = plots.histograms_png(figures)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dkmed.results", "templates"),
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
        bound=describe_bound(result.cost, result.lower_bound),
        is_squared=is_squared,
        is_weighted=is_weighted,
        is_costs=is_costs,
        has_sites=profile.n_sites is not None,
        n_omitted=n_omitted,
        n_unserved=n_unserved,
        loads=_loads(result, is_weighted) if is_costs else None,
        silhouette=np.average(profile.silhouettes, weights=weights) if weights.any() else math.nan,
        spreads=spreads,
        colors=[to_hex(tuple(color)) for color in plots.cluster_colors(np.arange(k))],
        picture=plots.sample_png(profile) if len(profile.sample_xy) and not is_costs else None,
        histograms=histograms,
        series=_medoid_series(result),
        medoid_cells=_first_columns(profile.medoid_records or _center_records(result), k),
        far_cells=_first_columns(profile.far_records or {}, len(profile.far_indices)),
    )


def _loads(result: Result, is_weighted: bool) -> dict[str, Any]:
    """The drawing of the busiest sites."""
    profile, weights = result.profile, result.cluster_weights
    assert profile.cost_quantiles is not None
    names = names_among(profile.medoid_records) or [f"Site {j}" for j in result.medoid_indices]
    labels = np.argsort(-weights, kind="stable")[:_MOST_SITES]
    figures = weights[labels], profile.cost_quantiles[labels], "weight" if is_weighted else "rows"
    png = plots.sites_png([names[label] for label in labels], labels, *figures)
    return {"png": png, "count": len(labels)}


def _medoid_series(result: Result) -> dict[str, Any] | None:
    """The drawing of the largest clusters' medoids, if the rows are series."""
    centers, sizes = result.centers, result.profile.sizes
    # Only series are numbers and yet have no fixed count of features.
    if result.n_features is not None or centers is None or centers.dtype.kind != "f":
        return None
    if centers.ndim == 3:
        centers = np.moveaxis(centers, result.options["metric_params"]["channel_axis"], 2)
    labels = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_SERIES])
    shown = np.atleast_3d(centers)[labels]
    return {
        "png": plots.series_png(shown, labels, sizes[labels]),
        "count": len(labels),
        "hidden_channels": max(0, shown.shape[2] - plots.MOST_CHANNELS),
    }


def _center_records(result: Result) -> Records:
    centers, schema = result.centers, result.schema
    if centers is None:
        return {}
    if centers.ndim == 1:
        return {"Item": list(centers)}
    records = {}
    for j, column in enumerate(centers.T):
        cells, texts = column.tolist(), schema.categories[j] if schema else None
        if texts is not None:
            cells = [None if math.isnan(code) else texts[int(code)] for code in cells]
        records[schema.names[j] if schema else f"Column {j}"] = cells
    return records


def _first_columns(records: Records, n_rows: int) -> _Cells:
    names = list(records)[:_MOST_COLUMNS]
    rows = [tuple(records[name][row] for name in names) for row in range(n_rows)]
    return _Cells(names, rows, len(records) - len(names))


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
    text = str(value)
    return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"


def _png_address(content: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(content).decode()
