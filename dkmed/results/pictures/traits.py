"""The picture of what sets clusters apart: a panel for each column, and a line for each cluster."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from dkmed.results.pictures.drawing import Canvas, cluster_colors, line_names, printable, style
from dkmed.results.record import MOST_LINES, Result, Trait, Traits
from dkmed.results.subject import telling_traits
from dkmed.results.traits.phrases import MARKED, day, most_telling, strongest_first
from dkmed.results.traits.sample import in_order, traits_of

_MOST_PANELS, _MOST_OTHERS = 8, 2
_GREY = (0.45, 0.48, 0.53)
_FEWEST_ROWS_TO_SCALE = 3  # a cluster of fewer may be far off, and would squeeze the others
_MOST_DRAWN = 1e300  # Matplotlib's margins overflow near the largest float


def panels_of(result: Result, traits: Traits) -> tuple[list[Trait], list[Trait]]:
    """The clustered columns that are drawn, and the others, of which a few if there are both."""
    weights, labels = result.cluster_weights, in_order(result.cluster_weights, MOST_LINES)
    others = strongest_first(traits.others, weights)
    if others and not telling_traits(result, traits):
        return [], others[:_MOST_PANELS]
    others = [one for one in others[:_MOST_OTHERS] if max(map(abs, one.contrasts)) >= MARKED]
    return most_telling(traits.columns, labels, weights, _MOST_PANELS - len(others)), others


@style
def draw_traits(result: Result, canvas: Canvas) -> Figure:
    clustered, others = panels_of(result, traits_of(result))
    traits, labels = clustered + others, in_order(result.cluster_weights, MOST_LINES)
    names = ["all", *line_names(result, labels, 8 if canvas.is_narrow else 20)]
    down, across = canvas.grid(len(traits))
    height, letters = down * (0.9 + 0.24 * len(names)), int(9 * canvas.width / across)
    figure, panels = canvas.panels(height, down, across, sharey=True, wspace=0.06, hspace=0.05)
    entries, colors = np.append(-1, labels), np.vstack([_GREY, cluster_colors(labels)])
    sets_scale = np.append(True, result.profile.sizes[labels] >= _FEWEST_ROWS_TO_SCALE)
    for at, (axes, trait) in enumerate(zip(panels, traits, strict=False)):
        title = printable(trait.name, letters) + "\n(not clustered)" * (at >= len(clustered))
        axes.set_title(title, size=9 if canvas.is_narrow else 10, loc="left", weight="bold")
        axes.tick_params(left=False, labelsize=8 if canvas.is_narrow else 9)
        axes.axhline(0.5, color="#ccc", linewidth=0.8)
        if trait.low is None:
            _shares(axes, trait, entries, colors, letters + 2)
        else:
            _ranges(axes, trait, entries, colors, sets_scale)
    for axes in panels[len(traits) :]:
        axes.remove()
    panels[0].set_yticks(range(len(names)), names)
    for axes in panels[1 : len(traits)]:
        axes.get_yticklabels()  # made now, so that they have the style
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    return figure


def _ranges(
    axes: Axes, trait: Trait, entries: np.ndarray, colors: np.ndarray, sets_scale: np.ndarray
) -> None:
    figures = np.array([trait.low, trait.typical, trait.high], float)[:, entries]
    figures, lines = figures.clip(-_MOST_DRAWN, _MOST_DRAWN), np.arange(len(entries))
    if np.isnan(figures[1, 0]):
        axes.set_xticks([])
        return
    least, most = np.nanmin(figures[:, sets_scale]), np.nanmax(figures[:, sets_scale])
    reach = most - least or np.inf
    near = figures[(figures >= least - reach) & (figures <= most + reach)]
    margin = 0.06 * np.ptp(near) if np.ptp(near) > 1e-12 * abs(most) else max(abs(most) / 10, 0.5)
    limits = near.min() - margin, near.max() + margin
    low, middle, high = figures.clip(*limits)
    axes.axvspan(low[0], high[0], color="#eceff4", zorder=0)
    axes.axvline(middle[0], color=_GREY, linewidth=0.8, zorder=1)
    axes.hlines(lines, low, high, colors=colors.tolist(), linewidth=5, alpha=0.75)
    sides = np.sign(figures[1] - middle)
    for side, marker in ((0, "o"), (-1, "<"), (1, ">")):
        at = sides == side
        looks = {"edgecolors": "black", "linewidths": 0.8, "zorder": 3, "clip_on": False}
        axes.scatter(middle[at], lines[at], 34, colors[at], marker=marker, **looks)  # type: ignore[arg-type]
    axes.set_xlim(limits)
    axes.xaxis.set_major_locator(MaxNLocator(2 if trait.kind == "date" else 3))
    axes.xaxis.set_major_formatter(
        lambda x, _: day(x) if trait.kind == "date" else f"{x:.7g}".replace("-", "−")
    )


def _shares(
    axes: Axes, trait: Trait, entries: np.ndarray, colors: np.ndarray, most_letters: int
) -> None:
    lines = np.arange(len(entries))
    shares = np.array(trait.shares or trait.typical, float)[entries]
    axes.barh(lines, np.nan_to_num(shares), 0.75, color=colors, alpha=0.4 if trait.shares else 0.8)
    if trait.usual_shares:
        usual = np.array(trait.usual_shares, float)[entries[1:]]
        axes.scatter(usual, lines[1:] + 0.4, 22, "black", marker="^", linewidths=0, clip_on=False)
        for line, entry in enumerate(entries):
            text = printable(trait.typical[entry] or "", most_letters)
            axes.text(0.02, line, text, size=8.5, va="center", clip_on=True)
    else:
        axes.axvline(np.nan_to_num(shares[0]), color=_GREY, linewidth=0.8)
    axes.set(xlim=(0, 1), xticks=(0, 0.5, 1))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
