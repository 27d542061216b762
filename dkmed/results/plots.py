"""Pictures of a result and of a sweep. They never touch pyplot, so they need no display."""

import io
import math
import warnings
from collections.abc import Sequence

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmed.results.record import Profile
from dkmed.results.single_file import check_file_target, write_file
from dkmed.storage import Location, PathOrUrl

_MOST_NUMBERED_MEDOIDS = 40
_PANELS_ACROSS = 4
MOST_CHANNELS = 6  # more lines in one panel cannot be told apart
_BLUE = "#3b6ea8"
# The user's own settings could ask for LaTeX or a dark background.
_style = matplotlib.style.context(
    ["default", {"axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": "#888"}]
)


def cluster_colors(labels: np.ndarray) -> np.ndarray:
    """RGB rows. The ten strong colours come first, then their pale twins, and then they repeat."""
    pairs = colormaps["tab20"](np.arange(20))[:, :3]
    return np.concatenate([pairs[::2], pairs[1::2]])[labels % 20]


@_style
def sample_png(profile: Profile) -> bytes:
    """The stored sample in the plane, with the medoids marked."""
    k, medoids = len(profile.medoid_xy), profile.medoid_xy
    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = figure.subplots()
    (x, y), (medoid_x, medoid_y) = profile.sample_xy.T, medoids.T
    dot = np.clip(40_000 / max(1, len(profile.sample_xy)), 5, 40)
    colors = cluster_colors(profile.sample_labels)
    axes.scatter(x, y, s=dot, c=colors, alpha=0.7, linewidths=0)
    if k <= _MOST_NUMBERED_MEDOIDS:
        colors = cluster_colors(np.arange(k))
        axes.scatter(
            medoid_x, medoid_y, s=70, c=colors, marker="D", edgecolors="black", linewidths=1.5
        )
        box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
        for label, place in enumerate(medoids):
            axes.annotate(str(label), place, (8, 7), textcoords="offset points", bbox=box)
    else:
        axes.scatter(
            medoid_x, medoid_y, s=np.clip(3000 / k, 4, 24), c="black", marker="D", linewidths=0
        )
    axes.set_xlabel(_printable(profile.axes[0]), parse_math=False)
    axes.set_ylabel(_printable(profile.axes[1]), parse_math=False)
    if tuple(profile.axes) == ("longitude", "latitude"):
        _keep_map_shapes(axes, np.concatenate([profile.sample_xy[:, 1], medoids[:, 1]]))
    return _render(figure, "png")


@_style
def series_png(series: np.ndarray, labels: np.ndarray, sizes: np.ndarray) -> bytes:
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
        axes.set_title(f"Cluster {label}: {size:,} row{'s' * int(size != 1)}", size=10, loc="left")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    for at in range(len(series), len(panels)):
        panels[at].remove()
        panels[at - across].tick_params(labelbottom=True)
    if len(lines) > 1:
        names = [f"channel {channel}" for channel in range(len(lines))]
        figure.legend(lines, names, loc="outside upper right", ncols=len(lines), frameon=False)
    figure.supxlabel("Step", size=10)
    return _render(figure, "png")


@_style
def sites_png(
    names: Sequence[str], labels: np.ndarray, loads: np.ndarray, quantiles: np.ndarray, unit: str
) -> bytes:
    """A line for each site: its load, and the spread of its clients' costs."""
    figure = Figure(figsize=(10, 0.9 + 0.3 * max(len(labels), 3)), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    lines, colors = np.arange(len(labels)), cluster_colors(labels)
    left.barh(lines, loads, height=0.6, color=colors)
    left.set_yticks(lines, [_printable(name)[:30] for name in names], parse_math=False)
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
    return _render(figure, "png")


@_style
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
    return _render(figure, "png")


def check_plot_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `save_sweep_plot` would raise later."""
    return check_file_target(path, (".png", ".svg", ".pdf"), overwrite=overwrite)


@_style
def save_sweep_plot(
    path: PathOrUrl,
    ks: Sequence[int] | np.ndarray,
    costs: Sequence[float] | np.ndarray,
    silhouettes: Sequence[float] | np.ndarray,
    suggested_k: int | None,
    *,
    overwrite: bool = False,
) -> None:
    """Plot the cost and the silhouette against k, as PNG, SVG or PDF by the path's ending."""
    target = check_plot_target(path, overwrite=overwrite)
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    upper.set_title("The cost falls as k grows: look for where it flattens", loc="left")
    lower.set_title("The higher the silhouette, the better apart the clusters", loc="left")
    for axes, name, values in ((upper, "Cost", costs), (lower, "Medoid silhouette", silhouettes)):
        axes.plot(ks, values, marker="o", markersize=4, color=_BLUE)
        axes.set_ylabel(name)
        axes.grid(alpha=0.25)
        if suggested_k is not None:
            label = f"suggested k = {suggested_k}"
            axes.axvline(suggested_k, color="#c4502a", linestyle="--", label=label)
    if suggested_k is not None:
        upper.legend(frameon=False)
    lower.set_xlabel("Number of clusters, k")
    lower.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    write_file(target, _render(figure, target.shown[-3:].lower()))


def _keep_map_shapes(axes: Axes, latitudes: np.ndarray) -> None:
    """A degree of longitude shrinks away from the equator."""
    known = latitudes[np.isfinite(latitudes)]
    middle = min(abs(known.min() + known.max()) / 2, 80) if len(known) else 0
    axes.set_aspect(1 / math.cos(math.radians(middle)), adjustable="datalim")
    # Keeping the shapes can stretch the axis past a pole.
    axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}".replace("-", "−") if abs(y) <= 90 else "")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:60])


def _render(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # The caption repeats the axes' names, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=file_format, dpi=160)
    return content.getvalue()
