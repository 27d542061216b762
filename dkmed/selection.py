"""Choosing k."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.estimator import KMedoids
from dkmed.messages import warn
from dkmed.options import PER_SITE, Options
from dkmed.pipeline import sweep as pipeline
from dkmed.pipeline.inputs.dataset import Dataset, open_dataset
from dkmed.pipeline.suggestion import FEWEST, HIGHEST

MOST_VALUES = 1000


@dataclass(frozen=True)
class Sweep:
    """What `sweep` found. Entry i of each field is about `ks[i]`."""

    ks: np.ndarray
    costs: np.ndarray
    silhouettes: np.ndarray
    medoid_indices: list[np.ndarray] = field(repr=False)
    suggested_k: int | None  # None if no k serves every row
    rule: str = HIGHEST
    covered: np.ndarray | None = None  # the share of the weight within `max_distance`, if given

    def plot(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Save the cost and the silhouette against k, as a .png, .svg or .pdf file.

        With `max_distance` it shows the share covered too, and under coverage that alone.
        """
        from dkmed.results.report.plots import save_sweep_plot

        curves = {"cost": self.costs, "silhouette": self.silhouettes} if self.rule != FEWEST else {}
        curves |= {} if self.covered is None else {"covered": 100 * self.covered}
        save_sweep_plot(path, self.ks, curves, self.suggested_k, overwrite=overwrite)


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
    """The cost and the medoid silhouette for every k of `ks`, such as `range(2, 51)`.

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
    found = Sweep(
        np.array(ks),
        np.array([trial.cost for trial in trials]),
        np.array([trial.silhouette for trial in trials]),
        [trial.medoids for trial in trials],
        suggestion.k,
        suggestion.rule,
        None if options.max_distance is None else np.array([trial.covered for trial in trials]),
    )
    return found, suggestion.warnings
