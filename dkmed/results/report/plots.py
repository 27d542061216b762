"""Pictures of medoid series, of sites, of many clusters' figures, and of a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmed.messages import counted
from dkmed.results.record import Bands
from dkmed.results.report.drawing import cluster_colors, printable, render, style
from dkmed.results.single_file import local_target, write_file
from dkmed.results.traits.features import MOST_CHANNELS
from dkmed.storage import Location, PathOrUrl

_PANELS_ACROSS = 4
_BLUE = "#3b6ea8"
_CURVES = {
    "cost": ("Cost", "The cost falls as k grows: look for where it flattens"),
    "silhouette": ("Medoid silhouette", "The higher the silhouette, the better apart the clusters"),
    "covered": ("Covered, %", "The share that has a medoid within reach"),
}


@style
def series_png(
    series: np.ndarray, labels: np.ndarray, sizes: np.ndarray, bands: Bands | None
) -> bytes:
    """A panel for each medoid, all on the same scales. `series` is (medoids, steps, channels)."""
    across = min(len(series), _PANELS_ACROSS if len(series) > _PANELS_ACROSS + 2 else 3)
    down = -(-len(series) // across)
    figure = Figure(figsize=(10, 0.5 + 1.5 * down), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, steps, label, size in zip(panels, series, labels, sizes, strict=False):
        one = steps.shape[1] == 1
        axes.set_prop_cycle(color=cluster_colors(label[None] if one else np.arange(MOST_CHANNELS)))
        marker = "o" if np.isfinite(steps[:, 0]).sum() == 1 else ""  # one step makes no line
        lines = axes.plot(steps[:, :MOST_CHANNELS], linewidth=1.4, marker=marker)
        axes.set_title(f"Cluster {label}: {counted(int(size), 'row')}", size=10, loc="left")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if bands:
        usual, colors = np.array(bands.usual, float), cluster_colors(labels)
        for axes, low, high, color in zip(panels, bands.low, bands.high, colors, strict=False):
            ends = np.array([low, high], float)
            axes.fill_between(bands.steps, *ends, color=color, alpha=0.25, linewidth=0)
            axes.plot(bands.steps, usual, color="#555", linewidth=0.8, linestyle="--", zorder=1)
    for at in range(len(series), len(panels)):
        panels[at].remove()
        panels[at - across].tick_params(labelbottom=True)
    if len(lines) > 1:
        names = [f"channel {channel}" for channel in range(len(lines))]
        figure.legend(lines, names, loc="outside upper right", ncols=len(lines), frameon=False)
    figure.supxlabel("Step", size=10)
    return render(figure)


@style
def sites_png(
    names: Sequence[str], labels: np.ndarray, loads: np.ndarray, quantiles: np.ndarray, unit: str
) -> bytes:
    """A line for each site: its load, and the spread of its clients' costs."""
    figure = Figure(figsize=(10, 0.9 + 0.3 * max(len(labels), 3)), layout="constrained")
    left, right = figure.subplots(
        1, 2, sharey=True, width_ratios=(2, 3), gridspec_kw={"wspace": 0.06}
    )
    lines, colors = np.arange(len(labels)), cluster_colors(labels)
    left.barh(lines, loads, height=0.6, color=colors)
    left.set_yticks(lines, [printable(name, 30) for name in names])
    left.set_xlabel(f"Load ({unit})")
    left.invert_yaxis()
    low, lower, median, upper, high = quantiles.T
    right.hlines(lines, low, high, color="#555", linewidth=1, zorder=1)
    right.barh(lines, upper - lower, left=lower, height=0.6, color=colors, zorder=2)
    right.vlines(median, lines - 0.3, lines + 0.3, color="black", linewidth=1.5, zorder=3)
    right.set_xlabel("Cost of a client")
    right.set_xlim(left=0)
    right.tick_params(left=False)
    for axes in (left, right):
        axes.set_axisbelow(True)
        axes.grid(axis="x", alpha=0.25)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter("{x:,.10g}")
    return render(figure)


@style
def histograms_png(figures_by_name: dict[str, np.ndarray]) -> bytes:
    """How each per-cluster figure is spread over the clusters."""
    figure = Figure(figsize=(10, 2.3), layout="constrained")
    panels = figure.subplots(1, len(figures_by_name), squeeze=False)[0]
    for axes, (name, values) in zip(panels, figures_by_name.items(), strict=True):
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
        # NumPy refuses bins that are narrower than the rounding of their edges.
        margin = 0 if high - low > 1e-9 * abs(high) else abs(high) / 2
        axes.hist(finite, bins=25, range=(low - margin, high + margin), color=_BLUE, rwidth=0.9)
        axes.set_xlabel(name)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    panels[0].set_ylabel("Clusters")
    return render(figure)


def check_plot_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `save_sweep_plot` would raise later."""
    return local_target(path, (".png", ".svg", ".pdf"), overwrite)


@style
def save_sweep_plot(
    path: PathOrUrl,
    ks: Sequence[int] | np.ndarray,
    curves: dict[str, np.ndarray],
    suggested_k: int | None,
    *,
    overwrite: bool = False,
) -> None:
    """Plot some of `_CURVES` against k, as PNG, SVG or PDF by the path's ending."""
    target = check_plot_target(path, overwrite=overwrite)
    figure = Figure(figsize=(8, 1.5 + 2 * max(len(curves), 1.5)), layout="constrained")
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    upper, lower = panels[0], panels[-1]
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        axes.plot(ks, values, marker="o", markersize=4, color=_BLUE)
        axes.set_ylabel(_CURVES[name][0])
        axes.set_title(_CURVES[name][1], loc="left")
        axes.grid(alpha=0.25)
        if suggested_k is not None:
            label = f"suggested k = {suggested_k}"
            axes.axvline(suggested_k, color="#c4502a", linestyle="--", label=label)
    if suggested_k is not None:
        upper.legend(frameon=False)
    lower.set_xlabel("Number of clusters, k")
    lower.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    write_file(target, render(figure, target.shown[-3:].lower()))
