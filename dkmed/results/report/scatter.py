"""The picture of the sampled rows in a plane. It follows their bulk, and marks the others."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from dkmed.results.record import MAP, Profile
from dkmed.results.report.drawing import cluster_colors, printable, render, style

_MOST_NUMBERED_MEDOIDS = 40
_STRAY_SHARE = 0.01  # of the rows at each end of an axis, which may be left outside
_REACH = 0.3  # of the others' range: a row within it is drawn all the same
_MARGIN = 0.04
_LEFT_OUT = "#777777"
_WIDTH, _HEIGHTS = 10, (3.5, 7)  # inches
_LABEL_POINTS = (17, 14)  # the room that a number takes


class Scatter(NamedTuple):
    png: bytes
    n_outside: int  # of the sampled rows
    medoids_outside: int


def _bulk(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    reach = _REACH * (high - low) or np.inf
    near = values[(values >= low - reach) & (values <= high + reach)]
    return near.min(), near.max()


def _unwrapped(longitudes: np.ndarray, n_rows: int) -> np.ndarray:
    """With the seam in the widest empty stretch, so that the Pacific can be whole."""
    around = np.sort(longitudes[:n_rows] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() < 60:  # rows all round the world look best on the usual map
        return (longitudes + 180) % 360 - 180
    seam = around[gaps.argmax()] + gaps.max() / 2
    return (longitudes - seam) % 360 + seam - 360


def _limits(rows: np.ndarray, medoids: np.ndarray, is_map: bool) -> np.ndarray:
    """The low and the high corner."""
    low, high = np.transpose([_bulk(values) for values in rows.T])
    reach = _REACH * (high - low)
    near = np.where((medoids >= low - reach) & (medoids <= high + reach), medoids, low)
    low, high = np.minimum(low, near.min(axis=0)), np.maximum(high, near.max(axis=0))
    margin = np.where(high > low, _MARGIN * (high - low), np.maximum(abs(high) * _MARGIN, 1))
    limits = np.array([low - margin, high + margin])
    if is_map:
        limits[:, 1] = limits[:, 1].clip(-90, 90)
    return limits


@style
def scatter(profile: Profile, axis_names: list[str]) -> Scatter:
    k, n_rows = len(profile.medoid_xy), len(profile.sample_xy)
    places = np.nan_to_num(np.concatenate([profile.sample_xy, profile.medoid_xy]).astype(float))
    if is_map := tuple(profile.axes) == MAP:
        places[:, 0] = _unwrapped(places[:, 0], n_rows)
    limits = _limits(places[:n_rows], places[n_rows:], is_map)
    figure = Figure(figsize=(_WIDTH, 6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    axes.set(xlabel=printable(axis_names[0], 110), ylabel=printable(axis_names[1], 70))
    if is_map:
        _keep_map_shapes(figure, axes, limits)
    shown = places.clip(*limits)
    outside = (shown != places).any(axis=1)
    colors = cluster_colors(np.append(profile.sample_labels, np.arange(k)))
    is_row = np.arange(len(places)) < n_rows

    def draw(which: np.ndarray, **looks: Any) -> None:
        axes.scatter(*shown[which].T, **{"c": colors[which], "clip_on": False, **looks})

    is_out, dot = np.append(profile.sample_labels < 0, [False] * k), np.clip(40_000 / n_rows, 5, 40)
    colors[is_out] = to_rgba(_LEFT_OUT)[: colors.shape[1]]
    draw(is_out & ~outside, s=dot * 0.6, marker="x", linewidths=0.8)
    draw(is_row & ~outside & ~is_out, s=dot, alpha=0.7, linewidths=0)
    sides = np.sign(places - shown)
    sides[sides[:, 0] != 0, 1] = 0  # one triangle in a corner
    for marker, side in zip(
        "<>v^", (-sides[:, 0], sides[:, 0], -sides[:, 1], sides[:, 1]), strict=True
    ):
        draw(side > 0, s=60, marker=marker, edgecolors="black", linewidths=0.6, zorder=3)
    if k <= _MOST_NUMBERED_MEDOIDS:
        draw(~is_row & ~outside, s=60, marker="D", edgecolors="black", linewidths=1.4, zorder=4)
        _number_medoids(figure, axes, shown[n_rows:], limits)
    else:
        size = np.clip(3000 / k, 3, 24)
        draw(~is_row & ~outside, s=size, c="black", marker="D", linewidths=0, alpha=0.7)
    return Scatter(render(figure), int(outside[:n_rows].sum()), int(outside[n_rows:].sum()))


def _keep_map_shapes(figure: Figure, axes: Axes, limits: np.ndarray) -> None:
    """A degree of longitude shrinks away from the equator."""
    aspect = 1 / math.cos(math.radians(min(abs(limits[:, 1].mean()), 80)))
    across, up = limits[1] - limits[0]
    figure.set_figheight(np.clip(0.5 + _WIDTH * aspect * up / across, *_HEIGHTS))
    # Rows along one line would leave a sliver.
    wider = max(0, aspect * up - across) / 2
    taller = max(0, across / aspect / 4 - up) / 2
    axes.set_xlim(limits[0, 0] - wider, limits[1, 0] + wider)
    axes.set_ylim(max(limits[0, 1] - taller, -90), min(limits[1, 1] + taller, 90))
    limits[:] = np.transpose([axes.get_xlim(), axes.get_ylim()])
    axes.set_aspect(aspect)
    axes.xaxis.set_major_formatter(
        lambda x, _: f"{round(x if abs(x) <= 180 else (x + 180) % 360 - 180, 8):.9g}".replace(
            "-", "−"
        )
    )
    axes.ticklabel_format(axis="y", useOffset=False)


def _number_medoids(figure: Figure, axes: Axes, places: np.ndarray, limits: np.ndarray) -> None:
    """Each number takes the nearest free spot, with a line to its medoid."""
    size = np.array(axes.get_position().size) * figure.get_size_inches() * 72
    points = (places - limits[0]) / (limits[1] - limits[0]) * size
    turns = np.radians(45 + 30 * np.arange(12))
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    offsets = np.concatenate([radius * ring for radius in range(19, 110, 15)])
    taken = points
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.9, "linewidth": 0}
    line = {"arrowstyle": "-", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 4}
    for label, (place, point) in enumerate(zip(places, points, strict=True)):
        spots = point + offsets
        clashes = (abs(spots[:, None] - taken) < np.multiply(_LABEL_POINTS, 0.9)).all(axis=2)
        is_off = ((spots < 6) | (spots > size - 6)).any(axis=1)
        best = (clashes.sum(axis=1) + len(taken) * is_off).argmin()
        taken = np.vstack([taken, spots[best]])
        axes.annotate(
            str(label), place, offsets[best], textcoords="offset points", ha="center", va="center",
            bbox=box, arrowprops=line, annotation_clip=False, zorder=5,
        )  # fmt: skip
