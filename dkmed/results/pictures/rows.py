"""The picture of the sampled rows in a plane. It follows their bulk, and marks the others."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dkmed.messages import shortened
from dkmed.results.pictures import maps
from dkmed.results.pictures.drawing import Canvas, cluster_colors, line_names, printable, style
from dkmed.results.pictures.tags import put_tags
from dkmed.results.record import PROJECTION, Result
from dkmed.results.subject import is_map, is_plan, telling_traits
from dkmed.results.traits.sample import largest, traits_of

_MOST_TAGS, _MOST_NAMES = 40, 20  # that leave the rows in view, at full width
_STRAY_SHARE = 0.01  # of the rows at each end of an axis, which may be left outside
_REACH = 0.3  # of the others' range: a row within it is drawn all the same
_MARGIN = 0.04
_GREY = "#777777"
_MEDOID: dict[str, Any] = {"marker": "D", "s": 60, "edgecolors": "black", "linewidths": 1.4}
_FIXED = _MEDOID | {"marker": "*", "s": 260, "linewidths": 1.1}
_SPARE: dict[str, Any] = {"marker": "s", "c": "white", "edgecolors": "#444", "linewidths": 0.9}


class Scatter(NamedTuple):
    figure: Figure
    n_outside: int  # of the sampled rows
    medoids_outside: int
    has_trends: bool  # in the names of its axes


def _bulk(values: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(values, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    reach = _REACH * (high - low) or np.inf
    near = values[(values >= low - reach) & (values <= high + reach)]
    return near.min(), near.max()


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


def _axis_names(result: Result) -> list[str]:
    names, traits = list(result.profile.axes), traits_of(result)
    if tuple(names) == PROJECTION and telling_traits(result, traits):
        for axis, along in enumerate(traits.along_axes):
            trends = [f"{'higher' if r > 0 else 'lower'} {shortened(n, 20)}" for n, r in along]
            names[axis] += f"  →  {', '.join(trends)}" * bool(trends)
    return names


@style
def draw_rows(result: Result, canvas: Canvas) -> Scatter:
    profile, names = result.profile, _axis_names(result)
    k, n_rows = len(profile.medoid_xy), len(profile.sample_xy)
    spare = np.reshape(profile.site_xy or [], (-1, 2))
    places = np.nan_to_num(
        np.concatenate([profile.sample_xy, profile.medoid_xy, spare], dtype=float)
    )
    if is_map(result):
        places[:, 0] = maps.unwrapped(places[:, 0], n_rows)
    limits = _limits(places[:n_rows], places[n_rows:], is_map(result))
    places, spare = np.split(places, [n_rows + k])
    height = maps.height(limits, canvas.width) if is_map(result) else max(0.6 * canvas.width, 4)
    figure, (axes,) = canvas.panels(height)
    axes.set(xlim=limits[:, 0], ylim=limits[:, 1])
    axes.set_xlabel(printable(names[0], int(11 * canvas.width)))
    axes.set_ylabel(printable(names[1], int(12 * height)))
    if is_map(result):
        middle = float(limits[:, 1].mean())
        maps.keep_shapes(axes, limits)
        maps.put_scale(axes, limits, middle)
        axes.axis(not canvas.is_narrow)  # the scale does their work in less room
    if is_plan(result):
        _join(axes, result, places[:n_rows], places[n_rows:])
    if len(spare):
        axes.scatter(
            spare[:, 0],
            spare[:, 1],
            s=np.clip(150 * canvas.width / len(spare), 4, 26),
            zorder=2.5,
            **_SPARE,
        )
    shown = places.clip(*limits)
    outside = _mark(axes, result, places, shown, canvas.width)
    _explain_marks(axes, result, len(spare) > 0)
    room = min(1.0, canvas.width / 10)
    if is_plan(result):
        tagged = largest(result.cluster_weights, int(_MOST_NAMES * room))
        put_tags(
            axes, line_names(result, tagged, int(8 + 14 * room)), shown[n_rows:][tagged], limits
        )
    elif k <= _MOST_TAGS:
        put_tags(axes, list(map(str, range(k))), shown[n_rows:], limits)
    counts = int(outside[:n_rows].sum()), int(outside[n_rows:].sum())
    return Scatter(figure, *counts, names != list(profile.axes))


def _join(axes: Axes, result: Result, rows: np.ndarray, medoids: np.ndarray) -> None:
    labels = result.profile.sample_labels
    rows, labels = rows[labels >= 0], labels[labels >= 0]
    ends = medoids[labels]
    if is_map(result):  # the short way round
        ends[:, 0] -= 360 * np.round((ends[:, 0] - rows[:, 0]) / 360)
    width = np.clip(150 / max(len(rows), 1), 0.35, 1)
    lines = np.stack([rows, ends], axis=1).tolist()
    looks = {"colors": cluster_colors(labels), "linewidths": width, "alpha": 0.4, "zorder": 0.5}
    axes.add_collection(LineCollection(lines, **looks), autolim=False)


def _mark(
    axes: Axes, result: Result, places: np.ndarray, shown: np.ndarray, width: float
) -> np.ndarray:
    """The rows, and then the medoids. Gives which of them lie outside."""
    labels, k = result.profile.sample_labels, len(result.medoid_indices)
    outside, order = (shown != places).any(axis=1), np.arange(len(places)) - len(labels)
    colors, is_row = cluster_colors(np.append(labels, np.arange(k))), order < 0

    def draw(which: np.ndarray, **looks: Any) -> None:
        axes.scatter(*shown[which].T, **{"c": colors[which], "clip_on": False, **looks})

    is_out = np.append(labels < 0, [False] * k)
    dot = np.clip(40_000 / len(labels), 5, 40) * min(1.0, width / 10) * (1 - is_plan(result) / 2)
    colors[is_out] = to_rgb(_GREY)
    draw(is_out & ~outside, s=max(dot * 0.6, 8), marker="x", linewidths=0.8)
    draw(is_row & ~outside & ~is_out, s=dot, alpha=0.7, linewidths=0)
    sides = np.sign(places - shown)
    sides[sides[:, 0] != 0, 1] = 0  # one triangle in a corner
    for marker, side in zip(
        "<>v^", (-sides[:, 0], sides[:, 0], -sides[:, 1], sides[:, 1]), strict=True
    ):
        draw(side > 0, s=60, marker=marker, edgecolors="black", linewidths=0.6, zorder=3)
    is_fixed = np.isin(order, result.profile.fixed or [])
    small = {"s": np.clip(300 * width / k, 3, 24), "c": "black", "linewidths": 0, "alpha": 0.7}
    draw(~is_row & ~outside & ~is_fixed, zorder=4, **_MEDOID | (small if k > _MOST_TAGS else {}))
    draw(is_fixed & ~outside, zorder=4, **_FIXED | ({"s": 90} if k > _MOST_TAGS else {}))
    return outside


def _explain_marks(axes: Axes, result: Result, has_spare: bool) -> None:
    if not (has_spare or result.profile.fixed):
        return
    marks = {"chosen": ("D", _GREY, 7)}
    marks |= {"fixed": ("*", _GREY, 13)} if result.profile.fixed else {}
    marks |= {"not chosen": ("s", "white", 5)} if has_spare else {}
    keys = [
        Line2D([], [], marker=m, mfc=c, ms=size, mec="black", ls="")
        for m, c, size in marks.values()
    ]
    axes.legend(
        keys, marks, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(marks), frameon=False,
        borderaxespad=0, handletextpad=0.1, columnspacing=1,
    )  # fmt: skip
