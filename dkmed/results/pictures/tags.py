"""The medoids' numbers and names in a picture, kept apart from each other."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from dkmed.results.pictures.drawing import quiet_fonts

_SIZE, _LETTER, _PADDING = 9, 5.4, 5  # points: of the font, of a letter's width, and around a tag
_MARK = 6  # points from the middle of a medoid's mark to its edge


def put_tags(axes: Axes, texts: Sequence[str], places: np.ndarray, limits: np.ndarray) -> None:
    """Each takes the nearest free spot, with a line to its medoid."""
    figure = axes.figure.figure
    if engine := figure.get_layout_engine():
        with quiet_fonts():
            engine.execute(figure)
    axes.apply_aspect()
    size = np.array(axes.bbox.size) * 72 / figure.dpi
    points = (places - limits[0]) / (limits[1] - limits[0]) * size
    turns = np.radians(60 + 30 * np.arange(12))
    ring = np.column_stack([np.cos(turns), np.sin(turns)])
    taken, extents = points, np.full(points.shape, float(_MARK))
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
    line = {"arrowstyle": "-", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 4}
    for text, place, point in zip(texts, places, points, strict=True):
        half = (np.array([_LETTER * len(text), _SIZE]) + _PADDING) / 2
        offsets = np.concatenate([ring * (gap + half) for gap in range(11, 110, 14)])
        spots = point + offsets
        clashes = (abs(spots[:, None] - taken) < half + extents).all(axis=2)
        is_off = ((spots < half) | (spots > size - half)).any(axis=1)
        best = (clashes.sum(axis=1) + len(taken) * is_off).argmin()
        taken, extents = np.vstack([taken, spots[best]]), np.vstack([extents, half])
        axes.annotate(
            text, place, offsets[best], textcoords="offset points", ha="center", va="center",
            size=_SIZE, bbox=box, arrowprops=line, annotation_clip=False, zorder=5, in_layout=False,
        )  # fmt: skip
