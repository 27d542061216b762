"""Choosing k."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from dkmed.errors import InputError
from dkmed.estimator import KMedoids
from dkmed.kinds import RowKind
from dkmed.messages import listed, warn
from dkmed.options import PER_SITE, Options
from dkmed.pipeline import sweep as pipeline
from dkmed.pipeline.inputs.dataset import Dataset, open_dataset
from dkmed.pipeline.suggestion import FEWEST, HIGHEST
from dkmed.results.names import names_among, names_in

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_VALUES = 1000
_MOST_TIES = 8  # that are named


@dataclass(frozen=True)
class Sweep:
    """What `sweep` found. Entry i of each array is about `ks[i]`.

    Attributes
    ----------
    ks : ndarray
        The distinct values tried, ascending.
    costs, silhouettes : ndarray
        The cost, and the mean medoid silhouette.
    medoid_indices : list of ndarray
        The medoids' positions.
    suggested_k : int or None
        None if no k serves every row.
    rule : str
        By which it was suggested, in words.
    covered : ndarray or None
        With `max_distance`, the share of the weight that is served.
    near_ties : tuple of int
        Other values of k whose silhouettes are within 0.02 of the suggested one's.
    """

    ks: np.ndarray
    costs: np.ndarray
    silhouettes: np.ndarray
    medoid_indices: list[np.ndarray] = field(repr=False)
    suggested_k: int | None
    rule: str = HIGHEST
    covered: np.ndarray | None = None
    near_ties: tuple[int, ...] = ()
    _names: list[list[str]] | None = field(default=None, repr=False)
    _mean_trips: np.ndarray | None = field(default=None, repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each k, as a notebook shows it.

        `saves` is what each further medoid takes off the cost, since the row above. Medoids with
        names add `medoid_names`, and plans with no cap add `mean_trip`.
        """
        import pandas as pd

        suggested = self.ks == (self.suggested_k or 0)
        medoids = {"medoid_indices": [indices.tolist() for indices in self.medoid_indices]}
        names = {"medoid_names": self._names} if self._names else {}
        return pd.DataFrame({**self._figures(), "suggested": suggested, **medoids, **names})

    def plot(
        self, path: str | PathLike | None = None, *, overwrite: bool = False
    ) -> "Figure | None":
        """Save the cost and the silhouette against k, as a .png, .svg or .pdf file.

        With no path it returns the figure, which a notebook shows. With `max_distance` it has the
        share covered too, and under coverage that alone.
        """
        from dkmed.results.pictures.sweep import draw_sweep, save_plot

        curves = {"cost": self.costs, "silhouette": self.silhouettes} if self.rule != FEWEST else {}
        curves |= {} if self.covered is None else {"covered": 100 * self.covered}
        figure = draw_sweep(self.ks, curves, self.suggested_k)
        if path is None:
            return figure
        save_plot(figure, path, overwrite=overwrite)
        return None

    def _figures(self) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):  # between infinite costs
            saves = np.append(np.nan, (self.costs[:-1] - self.costs[1:]) / np.diff(self.ks))
        found = {"k": self.ks, "cost": self.costs, "saves": saves, "mean_trip": self._mean_trips}
        found |= {"silhouette": self.silhouettes, "covered": self.covered}
        return {name: values for name, values in found.items() if values is not None}

    def _verdict(self) -> str:
        if self.suggested_k is None or len(self.ks) == 1:
            return ""
        words = f"Suggested k: {self.suggested_k}, which has the {self.rule}."
        if not self.near_ties:
            return words
        ties = listed(self.near_ties, _MOST_TIES, " and ")
        return f"{words} It is a near tie with k={ties}, so choose by what each k saves."

    def _repr_html_(self) -> str:
        from dkmed.results.report.markup import fill

        columns = self.to_frame().to_dict("list")
        return fill("sweep.html", columns=columns, verdict=self._verdict())


def sweep(
    X: Any,
    ks: Iterable[int],
    *,
    sample_weight: Any = None,
    sites: Any = None,
    candidates: Any = None,
    fixed: Any = None,
    **options: Any,
) -> Sweep:
    """The cost and the medoid silhouette for up to 1,000 values of k, such as `range(2, 51)`.

    The other arguments are those of `KMedoids` and its `fit`, without `n_clusters`, `certify`,
    `init`, opening costs and sizes. Costs are exact, over all rows, and near those of a fit at
    each k.
    """
    if "n_clusters" in options:
        raise InputError("a sweep takes its values of k from ks", "leave n_clusters out")
    if given := [name for name in PER_SITE if options.get(name) is not None] + [
        "equal_sizes"
    ] * bool(options.get("equal_sizes")):
        raise InputError(f"a sweep takes no {given[0]}", "leave it out, or fit with it")
    values = check_ks(ks)
    checked = KMedoids(values[-1], **options)._options()
    dataset = open_dataset(X, checked, sample_weight, sites=sites)
    found, warnings = sweep_dataset(dataset, checked, values, candidates, fixed)
    for warning in warnings:
        warn(warning)
    return found


def check_ks(ks: Iterable[int]) -> list[int]:
    values: list[int] = []
    for k in ks if isinstance(ks, Iterable) else [None]:
        if not isinstance(k, Integral) or int(k) < 1:
            raise InputError(
                f"ks must hold whole numbers from 1 up, such as range(2, 51), not {ks!r}."
            )
        values.append(int(k))
        if len(values) > MOST_VALUES:
            raise InputError(
                f"a sweep takes up to {MOST_VALUES:,} values of k", "use a larger step"
            )
    if not values:
        raise InputError("there is no k to try", "give a range such as 2 to 50")
    return sorted(set(values))


def sweep_dataset(
    dataset: Dataset, options: Options, ks: list[int], candidates: Any = None, fixed: Any = None
) -> tuple[Sweep, list[str]]:
    """With what to warn of, once the result has been shown."""
    if options.certify:
        raise InputError(
            "a sweep proves no bound", "leave certify out, and fit with it at the k you choose"
        )
    options = replace(options, n_clusters=ks[-1])
    trials, suggestion = pipeline.sweep(dataset, options, ks, candidates, fixed)
    is_plan = dataset.metric.row_kind in (RowKind.PLACES, RowKind.COSTS)
    has_trips = is_plan and options.objective == "median" and options.max_distance is None
    found = Sweep(
        np.array(ks),
        np.array([trial.cost for trial in trials]),
        np.array([trial.silhouette for trial in trials]),
        [trial.medoids for trial in trials],
        suggestion.k,
        suggestion.rule,
        None if options.max_distance is None else np.array([trial.covered for trial in trials]),
        suggestion.near_ties,
        _names(dataset, [trial.medoids.tolist() for trial in trials]),
        np.array([trial.mean for trial in trials]) if has_trips else None,
    )
    return found, suggestion.warnings


def _names(dataset: Dataset, medoids: list[list[int]]) -> list[list[str]] | None:
    """For sites, places and the rows of a matrix, if they have names."""
    source, positions = dataset.sites or dataset.given, sorted({p for ps in medoids for p in ps})
    kind, names = dataset.metric.row_kind, None
    if dataset.metric.columns_are_sites:
        names = [source.schema.names[j] for j in positions] if source.schema else None
    elif dataset.has_own_sites or kind.is_matrix or kind is RowKind.PLACES:
        records = source.records(positions) or {}
        # Sites go by the names that a file of labels has for them.
        names = names_among(records) if dataset.has_own_sites or kind.is_matrix else None
        names = names or names_in(records, source.schema.names if source.schema else (), {})
    if names is None:
        return None
    name_of = dict(zip(positions, names, strict=True))
    return [[name_of[position] for position in chosen] for chosen in medoids]
