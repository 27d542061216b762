"""The medoids themselves: as curves where they are long, and else as a grid of their cells."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmed.messages import counted
from dkmed.results.cells import MOST_COLUMNS, by_step, first_cells, readable_first
from dkmed.results.pictures.drawing import Canvas, cluster_colors, printable, style
from dkmed.results.record import Bands, Result
from dkmed.results.subject import is_series
from dkmed.results.traits.features import MOST_CHANNELS
from dkmed.results.traits.sample import MOST_SERIES, largest, traits_of


@style
def draw_medoids(result: Result, canvas: Canvas) -> Figure:
    centers, labels = result.centers, largest(result.profile.sizes, MOST_SERIES)
    if is_series(result):
        return _curves(result, canvas, by_step(result)[labels], labels, traits_of(result).bands)
    is_plain = isinstance(centers, np.ndarray) and centers.ndim == 2 and result.schema is None
    if is_plain and centers.shape[1] > MOST_COLUMNS:
        return _curves(result, canvas, centers[labels, :, None].astype(float), labels, None)
    return _grid(result, canvas, labels)


def _grid(result: Result, canvas: Canvas, labels: np.ndarray) -> Figure:
    """A number's colour is its place between the least and the greatest of its column."""
    cells = first_cells(result, readable_first)[0] or {"position": result.medoid_indices.tolist()}
    figure, (axes,) = canvas.panels(0.9 + 0.32 * max(len(labels), 3))
    shades, letters = (
        np.full((len(labels), len(cells)), np.nan),
        int(12 * canvas.width / len(cells)),
    )
    for j, column in enumerate(cells.values()):
        own = [column[label] for label in labels]
        numbers = np.array([v if isinstance(v, int | float) else np.nan for v in own], float)
        if len(known := numbers[np.isfinite(numbers)]) and np.ptp(known):
            shades[:, j] = (numbers - known.min()) / np.ptp(known)
        for line, value in enumerate(own):
            text = (
                f"{value:.5g}" if isinstance(value, float) else "–" if value is None else str(value)
            )
            axes.text(j, line, printable(text, max(letters, 4)), size=9, ha="center", va="center")
    axes.imshow(shades, cmap="RdBu_r", vmin=-0.8, vmax=1.8, aspect="auto")
    names = [printable(name, max(letters, 4)) for name in cells]
    axes.set_xticks(range(len(cells)), names, size=9)
    axes.set_yticks(range(len(labels)), list(map(str, labels)))
    axes.set_ylabel("Cluster")
    axes.tick_params(left=False, bottom=False, labelbottom=False, labeltop=True)
    return figure


def _curves(
    result: Result, canvas: Canvas, series: np.ndarray, labels: np.ndarray, bands: Bands | None
) -> Figure:
    """A panel for each medoid, all on the same scales. `series` is (medoids, steps, channels)."""
    (down, across), sizes = canvas.grid(len(series)), result.profile.sizes[labels]
    figure, panels = canvas.panels(0.5 + 1.5 * down, down, across, sharex=True, sharey=True)
    for axes, steps, label, size in zip(panels, series, labels, sizes, strict=False):
        one = steps.shape[1] == 1
        axes.set_prop_cycle(color=cluster_colors(label[None] if one else np.arange(MOST_CHANNELS)))
        marker = "o" if np.isfinite(steps[:, 0]).sum() == 1 else ""  # one step makes no line
        lines = axes.plot(steps[:, :MOST_CHANNELS], linewidth=1.4, marker=marker)
        axes.set_title(f"Cluster {label}: {counted(int(size), 'row')}", size=9, loc="left")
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
        panels[0].legend(lines, names, fontsize=8, ncols=2, framealpha=0.7)
    for axes in panels[max(len(series) - across, 0) : len(series)]:
        axes.set_xlabel("Step" if is_series(result) else "Column")
    return figure
