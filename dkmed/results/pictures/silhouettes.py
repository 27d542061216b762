"""The silhouette plot: each cluster's rows, from the best placed to the worst."""

import numpy as np
from matplotlib.figure import Figure

from dkmed.results.pictures.drawing import Canvas, cluster_colors, line_names, style
from dkmed.results.record import MOST_LINES, Result
from dkmed.results.traits.sample import in_order
from dkmed.results.wording import mean_silhouette

_LEAST_BAND = 0.4  # of the mean, so that a small cluster has room for its name
_GAP = 0.15


@style
def draw_silhouettes(result: Result, canvas: Canvas) -> Figure:
    """A cluster with no curve has a plain bar, at its mean."""
    profile, labels = result.profile, in_order(result.cluster_weights, MOST_LINES)
    curves = {int(label): values for label, *values in profile.silhouette_curves or ()}
    weights = result.cluster_weights[labels]
    heights = np.maximum(weights / (weights.mean() or 1), _LEAST_BAND)
    tops = np.cumsum(heights + _GAP) - heights
    figure, (axes,) = canvas.panels(max(2.6, 0.9 + 0.27 * len(labels)))
    least = 0.0
    for label, top, height, color in zip(
        labels, tops, heights, cluster_colors(labels), strict=True
    ):
        values = np.array(curves.get(label) or [profile.silhouettes[label]] * 2)[::-1]
        lines = np.linspace(top, top + height, len(values))
        axes.fill_betweenx(lines, values, color=color, linewidth=0)
        least = min(least, values.min())
    if np.isfinite(mean := mean_silhouette(result)):
        axes.axvline(mean, color="#333", linestyle="--", linewidth=1)
    axes.set_yticks(tops + heights / 2, line_names(result, labels, 8 if canvas.is_narrow else 20))
    axes.set(xlim=(1.05 * least, 1), ylim=(tops[-1] + heights[-1] + _GAP, 0), ylabel="Cluster")
    axes.set_xlabel(f"Medoid silhouette (the mean is {mean:.2f})")
    axes.tick_params(left=False)
    return figure
