"""The picture of a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dkmed.results.pictures.drawing import BLUE, Picture, render, style
from dkmed.results.single_file import local_target, write_file
from dkmed.storage import Location, PathOrUrl

_CURVES = {
    "cost": ("Cost", "The cost falls as k grows: look for where it flattens"),
    "silhouette": ("Medoid silhouette", "The higher the silhouette, the better apart the clusters"),
    "covered": ("Covered, %", "The share that has a medoid within reach"),
}


def check_plot_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `save_plot` would raise later."""
    return local_target(path, (".png", ".svg", ".pdf"), overwrite)


@style
def save_plot(figure: Figure, path: PathOrUrl, *, overwrite: bool = False) -> None:
    target = check_plot_target(path, overwrite=overwrite)
    write_file(target, render(figure, target.shown[-3:].lower()))


@style
def draw_sweep(
    ks: Sequence[int] | np.ndarray, curves: dict[str, np.ndarray], suggested_k: int | None
) -> Figure:
    """Some of `_CURVES` against k."""
    figure = Picture(figsize=(8, 1.5 + 2 * max(len(curves), 1.5)), layout="constrained")
    panels = figure.subplots(len(curves), sharex=True, squeeze=False)[:, 0]
    upper, lower = panels[0], panels[-1]
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        axes.plot(ks, values, marker="o", markersize=4, color=BLUE)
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
    return figure
