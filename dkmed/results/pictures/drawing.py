"""What all pictures share. They never touch pyplot, so they need no display."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from dkmed.errors import InputError
from dkmed.messages import shortened
from dkmed.results.names import medoid_names
from dkmed.results.record import Result

BLUE = "#3b6ea8"
_PANEL_INCHES, _MOST_ACROSS = 2, 4  # that leave room for a title and a few ticks

_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888",
    "text.parse_math": False,  # the user's texts may hold dollar signs
}


@contextmanager
def _styled() -> Iterator[None]:
    """The user's settings could ask for LaTeX or a dark background. Their names may need a font."""
    fonts = {name: matplotlib.rcParams[name] for name in ("font.family", "font.sans-serif")}
    with matplotlib.style.context(["default", _STYLE | fonts]):
        yield


style = _styled()


def cluster_colors(labels: np.ndarray) -> np.ndarray:
    """RGB rows. The ten strong colours come first, then their pale twins, and then they repeat."""
    pairs = colormaps["tab20"](np.arange(20))[:, :3]
    return np.concatenate([pairs[::2], pairs[1::2]])[labels % 20]


def printable(text: str, most: int = 60) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in shortened(text, most))


class Picture(Figure):
    """A notebook shows it even if pyplot was never used."""

    def _repr_png_(self) -> bytes:
        return render(self, dpi=100)


class Canvas(NamedTuple):
    """Where a picture goes: in a new figure, or in the place of the user's axes."""

    ax: Axes | None = None
    is_narrow: bool = False  # for a phone, on which a wide one's letters would be too small

    @property
    def width(self) -> float:
        """In inches."""
        if self.ax is not None:
            return self.ax.bbox.width / self.ax.figure.dpi
        return 4.2 if self.is_narrow else 10

    def grid(self, count: int) -> tuple[int, int]:
        """How many panels go down and across."""
        down = -(-count // int(np.clip(self.width // _PANEL_INCHES, 1, _MOST_ACROSS)))
        return down, -(-count // down)

    def panels(
        self, height: float, down: int = 1, across: int = 1, sharex: bool = False,
        sharey: bool = False, **grid: Any,
    ) -> tuple[Figure, list[Axes]]:  # fmt: skip
        """Line by line. The first is the user's own, if there is one."""
        if (first := self.ax) is None:
            figure: Any = Picture(figsize=(self.width, height), layout="constrained")
            cells = figure.add_gridspec(down, across, **grid)
            first = figure.add_subplot(cells[0])
        elif down * across > 1:
            figure, whole = first.figure, first.get_subplotspec()
            if whole is None:
                raise InputError("this picture has several panels", "pass a subplot as ax")
            first.set_subplotspec((cells := whole.subgridspec(down, across, **grid))[0])
        for text in first.findobj(Text):  # the user's were made outside `style`
            text.set_parse_math(False)
        shared = {"sharex": first if sharex else None, "sharey": first if sharey else None}
        panels = [first, *(figure.add_subplot(cells[i], **shared) for i in range(1, down * across))]
        for at, axes in enumerate(panels):
            axes.tick_params(
                labelleft=not (sharey and at % across),
                labelbottom=not sharex or at + across >= len(panels),
            )
        return first.figure.figure, panels


def line_names(result: Result, labels: np.ndarray, most: int) -> list[str]:
    """Each cluster's number, and its medoid's name if it has one."""
    names = medoid_names(result)
    return [f"{j}: {printable(names[j], most)}" if names else str(j) for j in labels]


def render(figure: Figure, file_format: str = "png", dpi: int = 160) -> bytes:
    content = io.BytesIO()
    with quiet_fonts():
        figure.savefig(content, format=file_format, dpi=dpi)
    return content.getvalue()


@contextmanager
def quiet_fonts() -> Iterator[None]:
    """The page repeats every name, in the browser's fonts."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
