"""The sizes that a fit was given, refused where counting shows that they cannot be kept."""

import numpy as np

from dkmed.algorithms.sizes.effort import MOST_WITH_DEMANDS
from dkmed.algorithms.sizes.problem import ROUNDING, Sizes
from dkmed.errors import InputError
from dkmed.messages import counted, warn
from dkmed.options import Options
from dkmed.pipeline.inputs.dataset import Dataset


def figure(value: float) -> str:
    return f"{value:,.12g}"


def sizes_of(dataset: Dataset, options: Options) -> Sizes | None:
    if options.equal_sizes and dataset.demand is not None:
        raise InputError(
            "`equal_sizes` counts rows, so it takes no `demand`",
            "bound the loads with `size_min` and `size_max`",
        )
    if not options.has_sizes:
        return None
    least = dataset.per_site.get("size_min", np.zeros(1))
    most = dataset.per_site.get("size_max", np.full(1, np.inf))
    if is_counted := dataset.demand is None or bool((dataset.demand == 1).all()):
        least, most = np.ceil(least), np.floor(most)
    elif dataset.n_rows > MOST_WITH_DEMANDS:
        raise InputError(
            f"sizes with a `demand` take up to {MOST_WITH_DEMANDS:,} rows, not {dataset.n_rows:,}",
            "merge rows that lie together, or count rows",
        )
    if (crossed := least > most).any():
        at = int(crossed.argmax())
        low, high = (figure(v[at * (len(v) > 1)]) for v in (least, most))
        whose = f" for site {at}" * (len(crossed) > 1)
        raise InputError(
            f"no size is at least {low} and at most {high}{whose}",
            "lower `size_min`, or raise `size_max`",
        )
    is_idle = (
        dataset.demand is None and "size_max" in dataset.per_site and most.min() >= dataset.n_rows
    )
    if is_idle and dataset.weights:
        warn(
            f"`size_max` counts rows, and there are only {dataset.n_rows:,}, so it cannot bind. "
            "Weights are never sizes: to bound their sum, give them as `demand` too."
        )
    return Sizes(least, most, dataset.first_site, bool(options.equal_sizes), is_counted)


def _extremes(values: np.ndarray, is_fixed: np.ndarray, count: int, sign: int) -> np.ndarray:
    """The values of so many sites in turn: the fixed, and then the greatest or the least."""
    return np.append(values[is_fixed], sign * np.sort(sign * values[~is_fixed]))[:count]


def _clusters(sizes: np.ndarray, bound: str) -> str:
    if (sizes == sizes[0]).all():
        return f"{counted(len(sizes), 'cluster')} of at {bound} {figure(sizes[0])}"
    which = "most room" if bound == "most" else "lowest `size_min`"
    return f"the {counted(len(sizes), 'site')} with the {which}"


def check_counts(
    sizes: Sizes, sites: np.ndarray | None, fixed: np.ndarray, counts: tuple[int, int],
    demands: tuple[float, float], largest: float,
) -> None:  # fmt: skip
    """From `counts[0]` to `counts[1]` medoids must serve `demands[0]`, and can get `demands[1]`.

    `largest` is the demand of a row that must be served.
    """
    fewest, limit = counts
    if sites is None:
        sites = np.arange(max(len(sizes.least), len(sizes.most), limit)) + sizes.first_site
        sites = np.union1d(sites, fixed)
    (least, most), is_fixed = sizes.at(sites), np.isin(sites, fixed)
    highs, lows = _extremes(most, is_fixed, limit, -1), _extremes(least, is_fixed, limit, 1)
    enough = np.cumsum(highs) * (1 + ROUNDING) >= demands[0]
    modest = np.cumsum(lows) * (1 - ROUNDING) <= demands[1]
    if not enough[-1]:
        hold = f"hold{'s' * (limit == 1)} {figure(highs.sum())}"
        raise InputError(
            f"{_clusters(highs, 'most')} {hold}, but the rows' demand is {figure(demands[0])}",
            "raise k or `size_max`, or leave rows out with `max_distance`",
        )
    if not modest[(count := max(fewest, int(enough.argmax()) + 1)) - 1]:
        need = f"need{'s' * (count == 1)} {figure(lows[:count].sum())}"
        fewer = ", and fewer cannot hold it" * (count > fewest)
        raise InputError(
            f"{_clusters(lows[:count], 'least')} {need}, but the rows' demand is "
            f"{figure(demands[1])}{fewer}",
            "lower `size_min`" + " or k" * (count == fewest > 1),
        )
    if largest > highs.max() * (1 + ROUNDING):
        raise InputError(
            f"a row's demand is {figure(largest)}, but no cluster may hold more than "
            f"{figure(highs.max())}",
            "a row goes whole to one medoid, so split that row or raise `size_max`",
        )
