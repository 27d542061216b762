"""What all pictures share. They never touch pyplot, so they need no display."""

import io
import warnings

import matplotlib.style
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from dkmed.messages import shortened

# The user's own settings could ask for LaTeX or a dark background.
style = matplotlib.style.context(
    [
        "default",
        {
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": "#888",
            "text.parse_math": False,  # the user's texts may hold dollar signs
        },
    ]
)


def cluster_colors(labels: np.ndarray) -> np.ndarray:
    """RGB rows. The ten strong colours come first, then their pale twins, and then they repeat."""
    pairs = colormaps["tab20"](np.arange(20))[:, :3]
    return np.concatenate([pairs[::2], pairs[1::2]])[labels % 20]


def printable(text: str, most: int = 60) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in shortened(text, most))


def render(figure: Figure, file_format: str = "png") -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        # The page repeats every name, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(content, format=file_format, dpi=160)
    return content.getvalue()
