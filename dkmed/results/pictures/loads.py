"""Each cluster's load beside its rows' distances; and how many clusters' figures are spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmed.results import wording
from dkmed.results.pictures.drawing import (
    BLUE,
    Canvas,
    cluster_colors,
    line_names,
    printable,
    style,
)
from dkmed.results.record import Result
from dkmed.results.subject import is_plan

MOST_SITES = 40  # lines that still fit on a screen or two


@style
def draw_loads(result: Result, canvas: Canvas) -> Figure:
    profile, loads = result.profile, result.cluster_weights
    unit = "weight" if wording.is_weighted(result) else "rows"
    if profile.loads is not None:  # which the bounds are about
        loads, unit = profile.loads, "rows" if (profile.loads == profile.sizes).all() else "demand"
    labels = np.argsort(-loads, kind="stable")[:MOST_SITES]
    height = 0.9 + 0.3 * max(len(labels), 3)
    figure, (left, right) = canvas.panels(
        height, 1, 2, sharey=True, width_ratios=(2, 3), wspace=0.06
    )
    lines, colors = np.arange(len(labels)), cluster_colors(labels)
    left.barh(lines, loads[labels], height=0.6, color=colors)
    for bounds in () if profile.size_bounds is None else profile.size_bounds[labels].T:
        bounds = np.where((bounds > 0) & (bounds < np.inf), bounds, np.nan)
        left.vlines(bounds, lines - 0.45, lines + 0.45, color="black", linewidth=1.2)
    left.set_yticks(lines, line_names(result, labels, 12 if canvas.is_narrow else 30))
    left.set_xlabel(f"Load ({unit})")
    left.set_ylim(len(labels) - 0.4, -0.6)
    _distances(right, result, labels, colors)
    right.set_xlabel(("Trip" if is_plan(result) else "Distance") + _unit(result))
    right.set_xlim(left=0)
    right.tick_params(left=False)
    for axes, ticks in ((left, 1), (right, 3)) if canvas.is_narrow else ((left, 4), (right, 6)):
        axes.set_axisbelow(True)
        axes.grid(axis="x", alpha=0.25)
        axes.tick_params(labelsize=8 if canvas.is_narrow else 10)
        axes.xaxis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.10g}")
    return figure


def _unit(result: Result) -> str:
    unit = wording.unit_of_trips(result).strip(" ()")
    return f" ({printable(unit, 20)})" * bool(unit)


def _distances(axes: Axes, result: Result, labels: np.ndarray, colors: np.ndarray) -> None:
    """A box where the quantiles are known, and else the mean and the largest."""
    lines, profile = np.arange(len(labels)), result.profile
    if profile.cost_quantiles is None:
        axes.hlines(lines, 0, profile.radii[labels], color="#555", linewidth=1, zorder=1)
        axes.vlines(profile.radii[labels], lines - 0.2, lines + 0.2, color="#555", linewidth=1)
        axes.barh(lines, wording.spreads(result)[labels], height=0.6, color=colors, zorder=2)
        return
    low, lower, median, upper, high = profile.cost_quantiles[labels].T
    axes.hlines(lines, low, high, color="#555", linewidth=1, zorder=1)
    axes.barh(lines, upper - lower, left=lower, height=0.6, color=colors, zorder=2)
    axes.vlines(median, lines - 0.3, lines + 0.3, color="black", linewidth=1.5, zorder=3)


@style
def draw_histograms(result: Result, canvas: Canvas) -> Figure:
    profile, spreads = result.profile, wording.spreads(result)
    figures_by_name = {"Rows": profile.sizes, "Spread": spreads, "Silhouette": profile.silhouettes}
    figure, panels = canvas.panels(4.2, 3) if canvas.is_narrow else canvas.panels(2.3, 1, 3)
    for axes, (name, values) in zip(panels, figures_by_name.items(), strict=True):
        finite = values[np.isfinite(values)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
        # NumPy refuses bins that are narrower than the rounding of their edges.
        margin = 0 if high - low > 1e-9 * abs(high) else abs(high) / 2
        axes.hist(finite, bins=25, range=(low - margin, high + margin), color=BLUE, rwidth=0.9)
        axes.set_xlabel(name)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    panels[0].set_ylabel("Clusters")
    return figure
