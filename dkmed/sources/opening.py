"""Tell what kind of input this is. Each library is imported only when its kind turns up."""

import os
import sys
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.many import is_path_list, open_list
from dkmed.sources.memory import as_array, open_array, open_sparse
from dkmed.sources.paths import open_path
from dkmed.sources.request import Request
from dkmed.sources.views import pick_columns


def open_any(data: Any, request: Request) -> Source:
    source = _open(data, request)
    if source.is_table:
        return source
    if _needs_texts(request):
        raise InputError("The model was fitted on a table with text: give it such a table.")
    return pick_columns(source, request.table)


def _is(data: Any, module: str, *names: str) -> bool:
    """isinstance with no import: if the user has not loaded a library, this is not its object."""
    loaded = sys.modules.get(module)
    return isinstance(data, tuple(getattr(loaded, name, ()) for name in names))


def _needs_texts(request: Request) -> bool:
    return request.like is not None and any(t is not None for t in request.like.categories)


def _open(data: Any, request: Request) -> Source:
    if is_path_list(data):
        return open_list(data, request)
    if isinstance(data, np.ndarray | list | tuple):
        return _open_array_like(data, request)
    if isinstance(data, str | os.PathLike):
        return open_path(data, request)
    if _is(data, "zarr", "Array", "Group") or _is(data, "zarr.abc.store", "Store"):
        from dkmed.sources.zarr_open import open_zarr_object

        return open_zarr_object(data, request)
    if _is(data, "h5py", "Dataset", "Group"):
        from dkmed.sources.hdf5_open import open_hdf5_object

        return open_hdf5_object(data, request)
    if _is(data, "scipy.sparse", "spmatrix", "sparray"):
        return open_sparse(data)
    if _is(data, "dask.array", "Array") and _is(data._meta, "scipy.sparse", "spmatrix", "sparray"):
        from dkmed.sources.sparse_blocks import SparseBlocks

        return SparseBlocks(data)
    if _is(data, "dask.array", "Array"):
        from dkmed.sources.collection import open_dask_array

        return open_dask_array(data, request.allow_flat)
    if _is(data, "dask.dataframe", "DataFrame"):
        from dkmed.sources.tables.partitions import open_dask_frame

        return open_dask_frame(data, request)
    inner = _unwrap(data, request)
    if inner is not data:
        return _open(inner, request)
    if _is(data, "pandas", "DataFrame") or _is(data, "pyarrow", "Table"):
        from dkmed.sources.tables.frames import ArrowTable, PandasTable
        from dkmed.sources.tables.source import open_table

        is_arrow = _is(data, "pyarrow", "Table")
        return open_table(ArrowTable(data) if is_arrow else PandasTable(data), request)
    return _open_array_like(data, request)


def _unwrap(data: Any, request: Request) -> Any:
    """The array or table inside another library's container, or else the object itself."""
    if _is(data, "polars", "LazyFrame"):
        return data.collect()
    if _is(data, "polars", "DataFrame"):
        return data.to_arrow()
    if _is(data, "pyarrow", "RecordBatch", "RecordBatchReader"):
        return sys.modules["pyarrow"].table(data)
    if _is(data, "dask.dataframe", "Series"):
        return data.to_frame() if request.allow_flat else data.to_dask_array()
    if _is(data, "anndata", "AnnData"):
        return data.X
    if _is(data, "anndata.abc", "CSRDataset", "CSCDataset"):
        return data.group
    if _is(data, "xarray", "DataArray"):
        is_lazy = data.chunks is None and not data.variable._in_memory
        return data.chunk("auto").data if is_lazy else data.data
    if _is(data, "xarray", "Dataset"):
        return _from_dataset(data, request.table.array)
    return data


def _from_dataset(dataset: Any, name: str | None) -> Any:
    variables = dataset.data_vars
    if name in variables:
        return variables[name]
    if name is None and len(dataset.sizes) == 1:
        if dataset.chunks:
            return dataset.to_dask_dataframe()[list(variables)]
        return dataset.to_dataframe()[list(variables)]
    if name is None and len(variables) == 1:
        return next(iter(variables.values()))
    raise InputError(f"The dataset holds {', '.join(map(str, variables))}: pass one of them.")


def _open_array_like(data: Any, request: Request) -> Source:
    array = as_array(data, request.mixed)
    if _needs_texts(request) or (request.mixed and array.dtype.kind in "OUST"):
        from dkmed.sources.tables.frames import array_table
        from dkmed.sources.tables.source import open_table

        return open_table(array_table(array), request)
    return open_array(array, request.allow_flat)
