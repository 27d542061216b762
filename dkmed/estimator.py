"""The scikit-learn estimator: it checks options and holds results."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
    clone,
)
from sklearn.utils.validation import check_is_fitted

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import warn
from dkmed.metrics.table import canonical_metric, metric_class
from dkmed.options import PER_SITE, Options
from dkmed.pipeline.fit import OVERFLOW, fit
from dkmed.pipeline.inputs.dataset import open_dataset
from dkmed.pipeline.plan import make_plan
from dkmed.pipeline.predict import Assignment
from dkmed.results.cells import decoded_centers
from dkmed.results.record import Result
from dkmed.results.wording import cost_parts
from dkmed.storage.redaction import discreet

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABEL_CHUNK_ROWS = 2**20
_PRIVATE = ("storage_options", "checkpoint", "scheduler")


class KMedoids(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Deterministic k-medoids clustering, on threads or on a Dask cluster.

    Parameters
    ----------
    n_clusters : int or None, default=8
        How many clusters to make. Each has a medoid: the row that stands for it. With
        `opening_cost` it is the most that may be chosen, and None means any number.
    metric : str or callable, default="euclidean"
        "euclidean", "manhattan", "chebyshev", "cosine", "hamming", "jaccard", "gower", "haversine",
        "geo", "dtw", "msm", "levenshtein", "precomputed", "costs" (a matrix of rows by sites),
        another name that SciPy's `cdist` knows, a function of two items, or `dkmed.pairwise(f)`
        for a function of two batches.
    metric_params : dict, optional
        The metric's own parameters. SciPy and functions get them as keywords.
    objective : {"median", "means", "coverage"}, default="median"
        Minimise the sum of distances, the sum of their squares, or the weight of the rows that
        have no medoid within `max_distance`.
    max_distance : float, optional
        A row that is farther from every medoid is left out: its label is -1, in `predict` too,
        and it costs as if it lay at this distance.
    opening_cost : float, array or str, optional
        What each medoid adds to the cost: one number, or one for each site, in any form that
        weights take or as the name of a column.
    size_min : float, array or str, optional
        The least that each cluster holds: rows, or summed `demand`. It takes the same forms. A row
        then goes whole to one medoid, which is not always its nearest.
    size_max : float, array or str, optional
        The most that each cluster holds, likewise. One site's may be infinite.
    equal_sizes : bool, default=False
        Keep the clusters' counts of rows within one of each other.
    algorithm : {"restricted", "guha"}, default="restricted"
        Costa and Farokhnejad's algorithm, or the hierarchy of Guha et al.
    delta : float, default=2
        For "guha", at least 2: a larger value gives fewer levels of larger nodes.
    merge : {"checked", "full"}, default="checked"
        Merge on weighted centres and then prove that it was good enough, or judge every merge by
        all of its rows.
    refine : bool, default=True
        Search for better medoids than that algorithm gives. The cost never rises.
    effort : float, default=1.0
        Scales the work of that search: 0.25 is quick, 4 is thorough, and 100 the most.
    certify : bool, default=False
        Spend more time to make `lower_bound_` tight, on up to 100,000 rows, or 2,000,000 with
        few columns. Up to 5,000 rows it is usually tight anyway, except under a function, a SciPy
        name or a very slow distance, which get a bound only with this.
    standardize : bool, default=False
        Centre each column and scale it to unit variance, in `predict` too.
    nan_policy : {"raise", "omit"}, default="raise"
        With "omit", a row with NaN or infinity is left out and gets the label -1.
    block_size : int, optional
        The most rows that are clustered at once, up to 2**24. It changes the result. By default it
        follows from k and the width.
    scheduler : distributed.Client or str, optional
        A client or a scheduler's address. By default Dask's active client, or else threads.
    n_jobs : int, optional
        Threads when there is no cluster. By default or -1, every usable core; -2, all but one.
    memory_limit : str or int, optional
        For one process, such as "2GB". By default the container's or the worker's own limit.
    checkpoint : path or URL, optional
        A folder in which finished work is kept, so that a fit can be resumed.
    storage_options : dict, optional
        Passed to fsspec, for the input, the checkpoint and `save`.
    verbose : bool, default=False
        Show progress on standard error.

    Attributes
    ----------
    medoid_indices_ : ndarray of shape (n_clusters,), int64
        Positions in the whole input or among the sites, ascending. Label j is entry j.
    cluster_centers_ : ndarray of shape (n_clusters, n_features) or None
        Those rows as they were given; None for "precomputed" and "costs". A CSR array past
        100,000 columns.
    labels_ : ndarray or dask.array.Array of shape (n_samples,), int32
        Each row's cluster; -1 if it is omitted, too far, or has no route or no room. Lazy unless
        the input was in memory.
    n_clusters_ : int
        The number of medoids.
    inertia_ : float
        The cost over all rows, with opening costs and rows left out; infinite if some have no
        route and there is no `max_distance`.
    lower_bound_ : float or None
        No k medoids cost less, among the `sites` or `candidates` and with the `fixed` ones. None
        where there is no proof.
    cluster_weights_ : ndarray of shape (n_clusters,)
        The total weight in each cluster.
    cluster_loads_ : ndarray of shape (n_clusters,)
        The summed demand of each cluster; by default its count of rows.
    candidate_indices_ : ndarray, int64
        The at most 2k rows that the algorithm keeps before the search, ascending.
    n_features_in_ : int
        As in scikit-learn.
    feature_names_in_ : ndarray
        Likewise; for a matrix, the names of its sites.

    Notes
    -----
    A repr hides logins and the values of storage options. A pickle leaves out the scheduler,
    storage options, a checkpoint's URL and, unless there are sizes, lazy labels. So where joblib
    copies a model, give credentials through the environment, and a checkpoint as a shared path.

    Examples
    --------
    >>> from dkmed import KMedoids
    >>> model = KMedoids(2).fit([[0], [1], [2], [10], [11], [12]])
    >>> model.medoid_indices_.tolist(), model.inertia_
    ([1, 4], 4.0)
    """

    _function_params: dict[str, Any] | None = None  # which older pickles lack

    def __init__(
        self,
        n_clusters: int | None = 8,
        *,
        metric: str | Callable[[Any, Any], Any] = "euclidean",
        metric_params: dict[str, Any] | None = None,
        objective: str = "median",
        max_distance: float | None = None,
        opening_cost: Any = None,
        size_min: Any = None,
        size_max: Any = None,
        equal_sizes: bool = False,
        algorithm: str = "restricted",
        delta: float = 2,
        merge: str = "checked",
        refine: bool = True,
        effort: float = 1.0,
        certify: bool = False,
        standardize: bool = False,
        nan_policy: str = "raise",
        block_size: int | None = None,
        scheduler: Any = None,
        n_jobs: int | None = None,
        memory_limit: int | str | None = None,
        checkpoint: str | PathLike | None = None,
        storage_options: dict[str, Any] | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.metric_params = metric_params
        self.objective = objective
        self.max_distance = max_distance
        self.opening_cost = opening_cost
        self.size_min = size_min
        self.size_max = size_max
        self.equal_sizes = equal_sizes
        self.algorithm = algorithm
        self.delta = delta
        self.merge = merge
        self.refine = refine
        self.effort = effort
        self.certify = certify
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.block_size = block_size
        self.scheduler = scheduler
        self.n_jobs = n_jobs
        self.memory_limit = memory_limit
        self.checkpoint = checkpoint
        self.storage_options = storage_options
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sites: Any = None,
        candidates: Any = None, fixed: Any = None, init: Any = None, demand: Any = None,
    ) -> Self:  # fmt: skip
        """Choose the medoids.

        Parameters
        ----------
        X : array, table, path, URL, or what `dkmed.read` returns
            The rows. With a function as the metric, also a list of any objects.
        y : None
            Ignored.
        sample_weight : number, array, Series, dict or path, optional
            Scales each row's cost, and is never its size.
        sites : as X, optional
            Up to 100,000 rows with the same columns, from which the medoids come. They are read
            with the flags of `X`, unless they come from `dkmed.read`.
        candidates : positions, names, a mask or a Path, optional
            The only rows or sites that may become medoids.
        fixed : positions, names or a Path, optional
            Those that must. They count towards k.
        init : positions, names or a Path, optional
            Up to k from which the search also starts. With k of them, or any number under
            `opening_cost`, that include the `fixed` ones, the result costs no more than they do.
        demand : as sample_weight, or a column's name, optional
            Each row's part in its cluster's size; by default 1.
        """
        self._fit(X, sample_weight, sites, candidates, fixed, init, demand)
        return self

    def _fit(
        self, X: Any, sample_weight: Any = None, sites: Any = None, candidates: Any = None,
        fixed: Any = None, init: Any = None, demand: Any = None,
    ) -> Assignment:  # fmt: skip
        options = self._options()
        dataset = open_dataset(X, options, sample_weight, sites=sites, demand=demand)
        done, assignment = fit(make_plan(dataset, options, candidates, fixed, init))
        if dataset.given.in_memory:
            self._hold(done.result, done.labels)
        else:
            self._hold(done.result, None)
            self._assignment: Assignment | None = assignment
        return assignment

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return the distance from each row to each medoid."""
        if not metric_class(self.metric).row_kind.is_matrix:
            return super().fit_transform(X, y, **fit_params)
        # `transform` could not tell one triangle of a tiny matrix from new rows with zeros.
        return self._fit(X, **fit_params).distances()

    def fit_predict(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, sites: Any = None,
        candidates: Any = None, fixed: Any = None, init: Any = None, demand: Any = None,
    ) -> Any:  # fmt: skip
        """Fit, and return `labels_`."""
        where = {"sites": sites, "candidates": candidates, "fixed": fixed, "init": init}
        return self.fit(X, y, sample_weight, **where, demand=demand).labels_

    def predict(self, X: Any) -> Any:
        """Each row's nearest medoid, or -1 past `max_distance`. It does not keep sizes.

        A tie goes to the lower label. The labels are lazy unless `X` is in memory.
        """
        return self._assign(X).labels()

    def transform(self, X: Any) -> Any:
        """The distance from each row to each medoid, never squared; NaN for an omitted row.

        It is lazy unless `X` is in memory.
        """
        return self._assign(X).distances()

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The opposite of the cost of `X`, opening costs included, so that higher is better."""
        assignment = self._assign(X, sample_weight)
        cost = assignment.cost()
        if not np.isfinite(cost) and not assignment.dataset.metric.row_kind.is_matrix:
            raise InputError(OVERFLOW)
        return -(cost + cost_parts(self._result).opening)

    def save(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Write the result as a Zarr group. `overwrite` replaces only an earlier dkmed result."""
        from dkmed.results.store.saving import save_result
        from dkmed.results.store.target import check_target

        check_is_fitted(self)
        fill: Callable[[Any], None] | None = None
        chunk_rows, inputs = _LABEL_CHUNK_ROWS, ()
        if self._assignment is not None:
            assignment = replace(self._assignment, options=self._fitted_options())
            fill = assignment.write
            chunk_rows = assignment.chunk_rows()
            inputs = assignment.dataset.paths
        elif self._labels is not None:
            fill = partial(_copy_labels, self._labels)
        where: dict[str, Any] = {"overwrite": overwrite, "storage_options": self.storage_options}
        check_target(path, inputs=inputs, **where)
        save_result(
            path, self._result, fill, chunk_rows=min(chunk_rows, self._result.n_rows), **where
        )

    def summary(self) -> "pd.DataFrame":
        """A row for each cluster: its size, what sets it apart, and its typical values by weight.

        Its columns, of those that apply:

        - `medoid`, `rows`, `weight`: the medoid's position, and the cluster's count and weight.
        - `sets_apart`: up to three unusual traits, in words.
        - `NAME_median`, `NAME_q1`, `NAME_q3` for a number or a date; `NAME_commonest` and
          `NAME_share` for a text; `NAME_share` alone for a column of 0 and 1.
        - `figures_from`: whether those are of "all rows", a "sample", or the "medoid" alone.
        - `cost`; `spread`, the mean distance or under "means" the root mean square; `radius`, the
          largest; `silhouette`; and for a matrix of costs `cost_p95`, which 95% stay within.
        - `NAME_medoid`: the medoid's own cell, in up to 12 columns.
        - `fixed`, `opening_cost`, `load`, `size_min`, `size_max`, and `displaced`: its rows that
          lie nearer another medoid.
        - Last, the figures of the columns that were not clustered, named as above.

        The figures for all rows together are in the frame's `attrs["all_rows"]`.
        """
        from dkmed.results.summary import summary_of

        check_is_fitted(self)
        return summary_of(self._result)

    def medoids(self) -> "pd.DataFrame":
        """The chosen rows or sites, whole, with a row for each cluster.

        Every column of the input follows `cluster`, `position`, `size` and `weight`. If the input
        has one of those names, it keeps it, and the added column becomes `size_2` or the like.
        """
        from dkmed.results.tables.medoids import medoid_frame

        check_is_fitted(self)
        return medoid_frame(self._result)

    def plot(self, kind: str = "rows", ax: "Axes | None" = None) -> "Figure":
        """One of the report's pictures, as a Matplotlib figure, which a notebook shows.

        Parameters
        ----------
        kind : {"rows", "traits", "silhouette", "medoids", "loads"}
            The rows in a plane or on a map; what sets each cluster apart; the silhouette plot; the
            medoids' own values; or each cluster's load and distances.
        ax : matplotlib.axes.Axes, optional
            Where to draw, such as `plt.gca()` for a window. Several panels share its place.
        """
        from dkmed.results.pictures.kinds import plot

        check_is_fitted(self)
        return plot(self._result, kind, ax)

    def report(self, path: str | PathLike | None = None, *, overwrite: bool = False) -> Any:
        """Write one HTML page that explains the clusters, and needs neither network nor data.

        With no path it returns the page, which a notebook shows.
        """
        from dkmed.results.report.notebook import CERTIFY, Page
        from dkmed.results.report.page import page_of, write_report

        check_is_fitted(self)
        if path is None:
            return Page(page_of(self._result, CERTIFY))
        write_report(self._result, path, overwrite=overwrite, certify=CERTIFY)
        return None

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """Once it is fitted, what it found, in place of scikit-learn's diagram."""
        diagram = super()._repr_html_  # which is absent if the user has turned HTML off
        if not hasattr(self, "_result"):
            return diagram
        from dkmed.results.report.notebook import model_html

        return partial(model_html, self._result, repr(self))

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        html = {"text/html": self._repr_html_()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self), **html}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn. Those that may hold secrets have a repr that hides them."""
        # A Pipeline prints its steps from these, and never calls their own repr.
        params = super().get_params(deep)
        return params | {name: discreet(params[name]) for name in _PRIVATE if name in params}

    @property
    def labels_(self) -> Any:
        check_is_fitted(self)
        if self._labels is not None:
            return self._labels
        if self._assignment is None:
            raise AttributeError("lazy labels_ are not pickled: call predict on the data.")
        return self._assignment.labels()

    @property
    def n_clusters_(self) -> int:
        return len(self.medoid_indices_)

    @property
    def cluster_loads_(self) -> np.ndarray:
        check_is_fitted(self)
        profile = self._result.profile
        return profile.sizes.astype(float) if profile.loads is None else profile.loads

    @property
    def _n_features_out(self) -> int:
        return self.n_clusters_

    def _options(self) -> Options:
        return Options(**self.get_params(deep=False))

    def _fitted_options(self) -> Options:
        """Today's ways of running, with the options that the fit had."""
        fitted: dict[str, Any] = {
            "metric_params": None,
            "max_distance": None,
        } | self._result.options
        fitted |= {"n_clusters": self.n_clusters_, "equal_sizes": False, **dict.fromkeys(PER_SITE)}
        if fitted["metric"] is None:
            fitted |= {"metric": self._function, "metric_params": self._function_params}
        if fitted["metric"] is None:
            raise InputError(
                "this result was fitted with a function, which is never stored",
                "pass it back with dkmed.load(path, metric=f)",
            )
        return Options(**self.get_params(deep=False) | fitted)

    def _hold(self, result: Result, labels: Any) -> Self:
        self._result, self._labels = result, labels
        self._assignment = None
        self._function = self.metric if callable(self.metric) else None
        self._function_params = self.metric_params if callable(self.metric) else None
        self.medoid_indices_ = result.medoid_indices
        self.cluster_centers_ = decoded_centers(result)
        self.inertia_ = result.cost
        self.lower_bound_ = result.lower_bound
        self.cluster_weights_ = result.cluster_weights
        self.candidate_indices_ = result.candidate_indices
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if result.n_features is not None:
            self.n_features_in_ = result.n_features
        if result.schema is not None:
            self.feature_names_in_ = np.array(result.schema.names, object)
        return self

    def _assign(self, X: Any, weights: Any = None, **changes: Any) -> Assignment:
        check_is_fitted(self)
        options = replace(self._fitted_options(), **changes)
        dataset = open_dataset(X, options, weights, self._result)
        if dataset.n_rows == 0:
            raise InputError("X has no rows (0 samples)", "pass at least one")
        medoids = dataset.metric.medoids(
            self._result.centers, np.array(self._result.medoid_indices)
        )
        return Assignment(dataset, medoids, options, are_new=True)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle carries no lazy labels, no client and no secret."""
        state = dict(super().__getstate__(), scheduler=None, storage_options=None)
        if "://" in str(state["checkpoint"]):
            state["checkpoint"] = None
        lost = [
            name
            for name in ("storage_options", "checkpoint")
            if getattr(self, name) and not state[name]
        ]
        if lost and "_result" not in state:
            warn(
                f"a pickle holds no secrets, so this copy loses its {' and '.join(lost)}: give "
                "credentials through the environment or fsspec's configuration and a checkpoint as "
                "a shared path, or call set_params where the copy is fitted."
            )
        if "_result" in state:
            state["_assignment"] = None
            labels = self._assignment.dataset.labels if self._assignment else self._labels
            if labels is not None and self._result.profile.displaced is not None:
                labels = np.asarray(labels)  # sizes decided them, so `predict` could not
            state["_labels"] = labels if isinstance(labels, np.ndarray) else None
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """It stays in this process, so it keeps what a pickle leaves out."""
        twin = memo[id(self)] = object.__new__(type(self))
        shared = ("scheduler", "_assignment")
        twin.__dict__.update(
            {n: v if n in shared else deepcopy(v, memo) for n, v in vars(self).items()}
        )
        return twin

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An option that is newer than the pickle gets its default."""
        super().__setstate__(KMedoids().get_params() | state)

    def __sklearn_clone__(self) -> Self:
        params = self.get_params(deep=False)
        scheduler = params.pop("scheduler")  # a client is shared, since it cannot be copied
        twin = type(self)(
            scheduler=scheduler, **{k: clone(v, safe=False) for k, v in params.items()}
        )
        for setting in ("_sklearn_output_config", "_metadata_request"):
            if hasattr(self, setting):
                setattr(twin, setting, clone(getattr(self, setting), safe=False))
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        kind = metric_class(self.metric).row_kind
        tags.input_tags.sparse = not kind.is_matrix
        tags.input_tags.positive_only = kind.is_matrix
        tags.input_tags.pairwise = kind is RowKind.DISTANCES
        tags.input_tags.allow_nan = self.nan_policy == "omit" or kind is RowKind.MIXED
        return tags


def _copy_labels(labels: Any, sink: Any) -> None:
    for lo in range(0, len(labels), _LABEL_CHUNK_ROWS):
        sink.write(lo, np.asarray(labels[lo : lo + _LABEL_CHUNK_ROWS]))


def load(
    path: str | PathLike,
    *,
    metric: Callable[[Any, Any], Any] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> KMedoids:
    """Open a saved result as a fitted `KMedoids`, with lazy `labels_`. It never runs stored code.

    A function is never stored, so pass it as `metric` to predict with a result that had one.
    """
    from dkmed.results.store.saving import load_result

    result, labels = load_result(path, storage_options=storage_options)
    stored = result.options["metric"]
    if metric is not None and stored is not None and canonical_metric(metric) != stored:
        raise InputError(f"this result was fitted with metric={stored!r}", "leave metric out")
    options: dict[str, Any] = result.options | {"metric": stored or metric}
    return KMedoids(**options, storage_options=storage_options)._hold(result, labels)
