"""Arrays whose rows may have names: those of pandas, xarray and AnnData."""

from typing import Any

import numpy as np

from dkmed.sources.arrays.groups import Listed, are_positions
from dkmed.sources.tables.frames import index_names

_MAPPINGS = ("layers", "obsm", "obsp", "varm", "varp", "obs")  # of an AnnData
_AS_TABLE = "*"  # in place of one variable's name


def _named(array: Any, index: Any) -> Listed:
    names = None if index is None else index_names(index)
    return Listed("the array", {"": array.shape}, lambda _: array, names)


def open_series(series: Any) -> Listed:
    return _named(np.asarray(series), series.index)


def open_data_array(array: Any) -> Listed:
    is_lazy = array.chunks is None and not array.variable._in_memory and array.dtype != object
    index = array.indexes.get(array.dims[0]) if array.dims else None
    return _named(array.chunk("auto").data if is_lazy else array.data, index)


def open_dataset(dataset: Any) -> Listed:
    """One with a single dimension is also a table."""
    variables = {str(name): variable for name, variable in dataset.data_vars.items()}
    shapes = {name: variable.shape for name, variable in variables.items()}

    def get(name: str) -> Any:
        if name in variables:
            return variables[name]
        frame = dataset.to_dask_dataframe() if dataset.chunks else dataset.to_dataframe()
        return frame[list(dataset.data_vars)]

    if len(dataset.sizes) == 1:
        shapes = {_AS_TABLE: (*dataset.sizes.values(), len(variables))} | shapes
    default = next(iter(shapes)) if _AS_TABLE in shapes or len(shapes) == 1 else ""
    return Listed("The dataset", shapes, get, default=default)


def open_anndata(cells: Any) -> Listed:
    def get(path: str) -> Any:
        holder, _, name = path.partition("/")
        return cells.raw.X if holder == "raw" else getattr(cells, holder)[name] if name else cells.X

    paths = [f"{holder}/{name}" for holder in _MAPPINGS for name in getattr(cells, holder) if name]
    paths += ["X"] * (cells.X is not None) + ["raw/X"] * (cells.raw is not None)
    index = cells.obs_names
    names = None if not len(index) or are_positions(index, len(index)) else index_names(index)
    return Listed("The AnnData", {path: get(path).shape for path in paths}, get, names, "X")
