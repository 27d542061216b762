"""What makes a picture of longitudes and latitudes a map."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

_BORDER, _MOST_HEIGHT = 0.8, 7  # inches
_KM_A_DEGREE = 111.195  # along a great circle
_MOST_STRETCH = 1.25  # from top to bottom; past it, a scale says where it holds


def unwrapped(longitudes: np.ndarray, n_rows: int) -> np.ndarray:
    """With the seam in the widest empty stretch, so that the Pacific can be whole."""
    around = np.sort(longitudes[:n_rows] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if gaps.max() < 60:  # rows all round the world look best on the usual map
        return (longitudes + 180) % 360 - 180
    seam = around[gaps.argmax()] + gaps.max() / 2
    return (longitudes - seam) % 360 + seam - 360


def _aspect(limits: np.ndarray) -> float:
    """A degree of longitude shrinks away from the equator."""
    return 1 / math.cos(math.radians(min(abs(limits[:, 1].mean()), 80)))


def height(limits: np.ndarray, width: float) -> float:
    across, up = limits[1] - limits[0]
    shape = float(np.clip(_aspect(limits) * up / across, 0.3, 1))
    return min(_BORDER + (width - _BORDER) * shape, _MOST_HEIGHT)


def keep_shapes(axes: Axes, limits: np.ndarray) -> None:
    """It widens `limits`, since rows along one line would leave a sliver."""
    aspect, (across, up) = _aspect(limits), limits[1] - limits[0]
    wider = max(0, aspect * up - across) / 2
    taller = max(0, across / aspect / 4 - up) / 2
    axes.set_xlim(limits[0, 0] - wider, limits[1, 0] + wider)
    axes.set_ylim(max(limits[0, 1] - taller, -90), min(limits[1, 1] + taller, 90))
    limits[:] = np.transpose([axes.get_xlim(), axes.get_ylim()])
    axes.set_aspect(aspect)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(
        lambda x, _: f"{round(x if abs(x) <= 180 else (x + 180) % 360 - 180, 8):.9g}".replace(
            "-", "−"
        )
    )
    axes.ticklabel_format(axis="y", useOffset=False)


def put_scale(axes: Axes, limits: np.ndarray, middle: float) -> None:
    """A round length, of up to a fifth of the width, as it is at that latitude."""
    (across, up), widths = limits[1] - limits[0], np.cos(np.radians([*limits[:, 1], middle]))
    km_a_degree = _KM_A_DEGREE * math.cos(math.radians(middle))
    power = 10.0 ** math.floor(math.log10(most := across / 5 * km_a_degree))
    km = max(step * power for step in (0.5, 1, 2, 5) if step * power <= most)
    text = f"{km:,g} km" if km >= 1 else f"{1000 * km:g} m"
    text += f" at {abs(middle):.0f}° {'NS'[bool(middle < 0)]}" * bool(
        widths.max() > _MOST_STRETCH * widths.min()
    )
    bar = AnchoredSizeBar(
        axes.transData, km / km_a_degree, text, "lower left", pad=0.3, sep=3, label_top=True,
        size_vertical=up / 200,
    )  # fmt: skip
    bar.patch.set(alpha=0.75, linewidth=0)
    axes.add_artist(bar)
