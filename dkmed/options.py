"""The options of a fit, checked. The estimator's docstring says what each one means."""

import json
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice
from dkmed.metrics.table import canonical_metric, metric_class

MOST_CLUSTERS = 100_000
MOST_BLOCK_ROWS = 2**24
MOST_EFFORT = 100
MOST_DISTANCE = 1e30  # what a row pays for being left out must fit a float32

CHOICES = {
    "objective": ("median", "means", "coverage"),
    "algorithm": ("restricted", "guha"),
    "merge": ("checked", "full"),
    "nan_policy": ("raise", "omit"),
}
# Those that decide the result, and so are stored with it.
DECISIVE = (
    "n_clusters", "metric", "objective", "algorithm", "delta", "merge", "refine", "effort",
    "certify", "standardize", "nan_policy", "block_size",
)  # fmt: skip
# They may hold a value for each site. One number is stored with the result, and more are not.
PER_SITE = ("opening_cost", "size_min", "size_max")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _as_stored(params: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON values, so that a loaded model measures as the fit did."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping) or hasattr(value, "to_dict"):
            return {str(key): item for key, item in value.items()}
        if isinstance(value, Set | range):
            return sorted(value)
        return value.tolist()

    try:
        return json.loads(json.dumps(dict(params), default=plain, allow_nan=False))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "metric_params must hold finite numbers, texts, and lists or dicts of them, since they "
            "are stored with the result."
        ) from None


@dataclass(frozen=True)
class Options:
    n_clusters: Any  # None for any number, under opening costs
    metric: Any
    metric_params: dict[str, Any] | None
    objective: str
    max_distance: float | None
    opening_cost: Any = field(repr=False)
    size_min: Any = field(repr=False)
    size_max: Any = field(repr=False)
    equal_sizes: bool
    algorithm: str
    delta: float
    merge: str
    refine: bool
    effort: float
    certify: bool
    standardize: bool
    nan_policy: str
    block_size: int | None
    scheduler: Any
    n_jobs: int | None
    memory_limit: int | str | None
    checkpoint: str | PathLike | None = field(repr=False)
    storage_options: dict[str, Any] | None = field(repr=False)
    verbose: bool

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            self._require(
                name, isinstance(value, str) and value in choices, " or ".join(map(repr, choices))
            )
        for name in ("refine", "certify", "standardize", "equal_sizes"):
            self._require(name, isinstance(getattr(self, name), bool | np.bool_), "True or False")
        self._require("verbose", isinstance(self.verbose, Integral | np.bool_), "True or False")
        is_many = isinstance(self.n_clusters, str | range | list | tuple)
        expected = "a whole number" + " (dkmed.sweep compares several)" * is_many
        expected += ", or None with an `opening_cost`" * (self.n_clusters is None)
        is_open = self.n_clusters is None and self.opening_cost is not None
        self._require("n_clusters", is_open or _is_count(self.n_clusters), expected)
        self._check_tariff()
        self._check_per_site()
        self._require(
            "delta", isinstance(self.delta, Real) and 2 <= self.delta < math.inf, "at least 2"
        )
        valid = isinstance(self.effort, Real) and 0 < self.effort <= MOST_EFFORT
        valid = valid and not isinstance(self.effort, bool)
        self._require("effort", valid, f"a number above 0 and at most {MOST_EFFORT}")
        size = self.block_size
        valid = size is None or (_is_count(size) and 1 <= size <= MOST_BLOCK_ROWS)
        self._require("block_size", valid, f"a whole number from 1 to {MOST_BLOCK_ROWS:,}")
        jobs = self.n_jobs
        valid = jobs is None or (_is_count(jobs) and jobs != 0)
        self._require("n_jobs", valid, "a number of threads, or -1 for every core")
        valid = isinstance(self.checkpoint, str | PathLike | None) and self.checkpoint != ""
        self._require("checkpoint", valid, "a directory or URL")
        if not isinstance(self.storage_options, dict | None):
            raise InputError("storage_options must be a dict.")
        object.__setattr__(self, "metric", canonical_metric(self.metric))
        valid = callable(self.metric) or isinstance(self.metric, str)
        self._require("metric", valid, "a name or a function")
        params = self.metric_params
        valid = params is None or (
            isinstance(params, Mapping) and all(isinstance(n, str) for n in params)
        )
        self._require("metric_params", valid, "a dict with names as its keys")
        if params is not None and not callable(self.metric):
            object.__setattr__(self, "metric_params", _as_stored(params))
        metric_class(self.metric).check(self.metric_choice)
        _ = self.memory_bytes

    def _check_tariff(self) -> None:
        distance: Any = self.max_distance
        if distance is None and self.covers:
            raise InputError(
                "objective='coverage' needs to know how far a medoid reaches", "give `max_distance`"
            )
        if distance is not None:
            valid = _is_number(distance) and 0 <= distance <= MOST_DISTANCE
            expected = f"a number {'from' if self.covers else 'above'} 0, up to {MOST_DISTANCE:g}"
            self._require("max_distance", valid and (distance > 0 or self.covers), expected)

    def _check_per_site(self) -> None:
        for name in PER_SITE:
            if isinstance(value := getattr(self, name), Real | np.bool_):
                valid = _is_number(value) and 0 <= float(value) < math.inf
                self._require(name, valid, "a finite number of 0 or more")
            if value is not None and name != "opening_cost" and self.equal_sizes:
                raise InputError(
                    f"`equal_sizes` leaves no choice for `{name}`", "give only one of them"
                )

    @property
    def has_sizes(self) -> bool:
        return bool(self.equal_sizes) or self.size_min is not None or self.size_max is not None

    @property
    def covers(self) -> bool:
        return self.objective == "coverage"

    def _require(self, name: str, valid: bool, expected: str) -> None:
        if not valid:
            raise InputError(f"{name} must be {expected}, not {getattr(self, name)!r}.")

    @property
    def metric_choice(self) -> Choice:
        return Choice(
            self.metric, self.objective == "means", bool(self.standardize), self.metric_params or {}
        )

    @property
    def memory_bytes(self) -> int | None:
        if self.memory_limit is None:
            return None
        from dask.utils import parse_bytes

        try:
            size = parse_bytes(self.memory_limit)
        except (ValueError, TypeError, AttributeError, OverflowError):
            size = 0
        self._require("memory_limit", size > 1, "a size such as '2GB'")
        return size

    def check_k(self, n_rows: int, what: str = "rows") -> None:
        """Under opening costs k is only a limit, so fewer rows will do."""
        k = 1 if self.n_clusters is None else self.n_clusters
        k = k if self.opening_cost is None else min(k, max(n_rows, 1))
        if not 1 <= k <= n_rows:
            raise InputError(
                f"cannot choose k={k} medoids from {n_rows} {what} (n_samples={n_rows})",
                f"k must be at least 1 and at most the number of {what}",
            )
        if k > MOST_CLUSTERS:
            raise InputError(
                f"k={k} is past the limit of {MOST_CLUSTERS:,}", "ask for fewer clusters"
            )

    def decisive(self) -> dict[str, Any]:
        """As JSON values. A function and its parameters are never stored."""
        values = {name: getattr(self, name) for name in DECISIVE}
        values["metric"] = None if callable(self.metric) else self.metric
        if self.metric_params and not callable(self.metric):
            values["metric_params"] = self.metric_params
        values["delta"], values["effort"] = float(self.delta), float(self.effort)
        given = {name: getattr(self, name) for name in ("max_distance", *PER_SITE)}
        values |= {name: float(value) for name, value in given.items() if _is_number(value)}
        values |= {"equal_sizes": True} if self.equal_sizes else {}
        return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}
