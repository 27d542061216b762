"""Tell what kind of input this is. Each library is imported only when its kind turns up."""

import os
from typing import Any

from dkmed.sources.base import Source
from dkmed.sources.location import Location
from dkmed.sources.memory import as_array, open_array, open_sparse
from dkmed.sources.npy import NpySource
from dkmed.sources.options import Request
from dkmed.sources.views import pick_columns


def open_any(data: Any, request: Request) -> Source:
    return pick_columns(_open(data, request), request.table)


def _open(data: Any, request: Request) -> Source:
    if isinstance(data, str | os.PathLike):
        location = Location(data, request.storage_options)
        if location.name.endswith(".npy"):
            return NpySource(location, request.allow_flat)
        from dkmed.sources.zarr_open import open_zarr_path

        source = open_zarr_path(location, request)
        if source is None:
            raise location.missing()
        return source
    library = type(data).__module__.partition(".")[0]
    if library == "zarr":
        from dkmed.sources.zarr_open import open_zarr_object

        return open_zarr_object(data, request)
    if library == "dask":
        from dkmed.sources.collection import open_dask_array

        return open_dask_array(data, request.allow_flat)
    if library == "scipy":
        return open_sparse(data)
    return open_array(as_array(data, request.mixed), request.allow_flat)
