"""The pictures by the names that `KMedoids.plot` takes."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkmed.errors import InputError
from dkmed.messages import listed
from dkmed.results.pictures.drawing import Canvas
from dkmed.results.pictures.loads import draw_loads
from dkmed.results.pictures.medoids import draw_medoids
from dkmed.results.pictures.rows import draw_rows
from dkmed.results.pictures.silhouettes import draw_silhouettes
from dkmed.results.pictures.traits import draw_traits
from dkmed.results.record import Result
from dkmed.results.subject import is_costs
from dkmed.results.traits.sample import traits_of

_KINDS: dict[str, Callable[[Result, Canvas], Figure]] = {
    "rows": lambda result, canvas: draw_rows(result, canvas).figure,
    "traits": draw_traits,
    "silhouette": draw_silhouettes,
    "medoids": draw_medoids,
    "loads": draw_loads,
}


def obstacle(result: Result, kind: str) -> str | None:
    """Why there is no such picture."""
    if kind == "rows" and is_costs(result):
        return "a matrix of costs does not say where its rows lie"
    if kind == "rows" and not len(result.profile.sample_xy):
        return "this result holds no rows to draw"
    if kind in ("traits", "silhouette") and not result.cluster_weights.any():
        return "no row is served, so there are no clusters to compare"
    if kind == "traits" and not traits_of(result).columns:
        return "this result holds no columns by which to compare its clusters"
    if kind == "silhouette" and len(result.medoid_indices) == 1:
        return "one cluster has no silhouette"
    return None


def plot(result: Result, kind: str, ax: Any) -> Figure:
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind is {listed([*map(repr, _KINDS)], last=' or ')}, not {kind!r}.")
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax is one Matplotlib Axes, not {type(ax).__name__}", "pass one, or None")
    if cause := obstacle(result, kind):
        raise InputError(cause, "try plot('loads')")
    return _KINDS[kind](result, Canvas(ax))
