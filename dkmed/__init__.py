"""Deterministic k-medoids clustering on Dask and Zarr.

The public interface is what `__all__` lists, and `dkmed.theory`. All other modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dkmed._version import __version__

if TYPE_CHECKING:
    from dkmed.estimator import KMedoids, load
    from dkmed.metrics.functions import pairwise
    from dkmed.selection import sweep
    from dkmed.sources.reading import read

__all__ = ["KMedoids", "__version__", "load", "pairwise", "read", "sweep"]

# Imported on first use: scikit-learn, Numba and Dask take a second to load.
_HOMES = {
    "KMedoids": "dkmed.estimator",
    "load": "dkmed.estimator",
    "pairwise": "dkmed.metrics.functions",
    "read": "dkmed.sources.reading",
    "sweep": "dkmed.selection",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("dkmed.theory")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'dkmed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "theory"]
