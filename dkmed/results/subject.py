"""What kind of data a result is about, which decides how it is best shown."""

import re
from collections.abc import Sequence

import numpy as np

from dkmed.results.record import MAP, Result, Trait, Traits
from dkmed.sources.base import Schema

_ITEM = re.compile(r"(.*)\[\d+\]", re.DOTALL)  # of a list column
_COUNTED = re.compile(r"(\D*)0*(\d+)")
# With fewer, each number may well mean something by itself: in a list, and in counted columns.
_LEAST_ITEMS, _LEAST_COLUMNS = 4, 32
_RATINGS = np.arange(-5, 11)


def stem(name: str) -> str:
    """The table's own column, for an item of a list."""
    return found[1] if (found := _ITEM.fullmatch(name)) else name


def are_opaque(schema: Schema | None, n_features: int | None) -> bool:
    """Whether rows are like embeddings, in which no one column means anything to a reader."""
    if n_features is None or schema is None:
        return (n_features or 0) >= _LEAST_COLUMNS
    if sum(stem(name) != name for name in schema.names) >= max(_LEAST_ITEMS, n_features / 2):
        return True
    counted = [found for name in schema.names if (found := _COUNTED.fullmatch(name))]
    is_one_run = len({found[1] for found in counted}) == 1 and counted[0][2] in ("0", "1")
    return is_one_run and len(counted) >= max(_LEAST_COLUMNS, n_features / 2)


def is_opaque(result: Result) -> bool:
    centers, schema = result.centers, result.schema
    if centers is None or not are_opaque(schema, result.n_features):
        return False
    if schema is None or any(stem(name) != name for name in schema.names):
        return True
    return not (isinstance(centers, np.ndarray) and _are_ratings(centers))


def _are_ratings(values: np.ndarray) -> bool:
    """As the answers to a survey's numbered questions are."""
    return bool((np.isin(values, _RATINGS) | np.isnan(values)).all())


def is_map(result: Result) -> bool:
    return tuple(result.profile.axes) == MAP


def is_costs(result: Result) -> bool:
    return result.profile.cost_quantiles is not None


def is_plan(result: Result) -> bool:
    """Whether a distance is a trip: on a map, in a matrix of costs, or to sites in a plane."""
    return is_map(result) or is_costs(result) or result.profile.site_xy is not None


def is_series(result: Result) -> bool:
    """Only series are numbers and yet have no fixed count of features."""
    centers = result.centers
    return result.n_features is None and centers is not None and centers.dtype.kind == "f"


def telling_traits(result: Result, traits: Traits) -> Sequence[Trait]:
    """The clustered columns, unless a high or low value there would explain nothing."""
    are_numbers = any(trait.kind == "number" for trait in traits.columns)
    is_placed = is_plan(result) and not is_costs(result)
    return [] if is_placed or (is_opaque(result) and are_numbers) else traits.columns
