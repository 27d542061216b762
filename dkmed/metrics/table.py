"""Every metric that has a name. A family's module is imported only when a fit uses it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dkmed.metrics.base import Metric

# The class, and then SciPy's and scikit-learn's other names, which would be slow and give no bound.
METRICS: dict[str, tuple[str, ...]] = {
    "euclidean": ("dkmed.metrics.dense.vectors.Euclidean", "l2", "euclid", "eu", "e"),
    "manhattan": ("dkmed.metrics.dense.vectors.Manhattan", "l1", "cityblock", "cblock", "cb", "c"),
    "chebyshev": ("dkmed.metrics.dense.vectors.Chebyshev", "chebychev", "cheby", "cheb", "ch"),
    "cosine": ("dkmed.metrics.dense.vectors.Cosine", "cos"),
    "hamming": ("dkmed.metrics.bits.hamming.Hamming", "matching", "hamm", "ha", "h"),
    "jaccard": ("dkmed.metrics.bits.hamming.Jaccard", "tanimoto", "jacc", "ja", "j"),
    "gower": ("dkmed.metrics.dense.gower.Gower",),
    "haversine": ("dkmed.metrics.dense.sphere.Haversine",),
    "geo": ("dkmed.metrics.dense.sphere.Geo",),
    "dtw": ("dkmed.metrics.sequences.dtw.Dtw",),
    "msm": ("dkmed.metrics.sequences.msm.Msm",),
    "levenshtein": ("dkmed.metrics.sequences.levenshtein.Levenshtein",),
    "precomputed": ("dkmed.metrics.matrices.precomputed.Precomputed",),
    "costs": ("dkmed.metrics.matrices.costs.Costs",),
}
_OTHER_NAMES = "dkmed.metrics.functions.SciPyMetric"
_FUNCTIONS = "dkmed.metrics.functions.FunctionMetric"


def canonical_metric(metric: Any) -> Any:
    """The one name by which a metric is known inside dkmed, and in a saved result."""
    if not isinstance(metric, str):
        return metric
    name = metric.lower()
    return next((known for known, (_, *others) in METRICS.items() if name in others), name)


def metric_class(metric: Any) -> "type[Metric]":
    """Of a name, in any spelling, or of a function."""
    path = _FUNCTIONS
    if isinstance(metric, str):
        path = METRICS.get(canonical_metric(metric), (_OTHER_NAMES,))[0]
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)
