"""Open an HDF5 file, group or dataset. NetCDF-4 and .h5ad files are HDF5."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.bands import BandSource
from dkmed.sources.base import Source
from dkmed.sources.flat import FlatSource, Stretch
from dkmed.sources.groups import Container
from dkmed.sources.hdf5_array import ChunkedHdf5Source, SlicedSource, import_h5py
from dkmed.sources.packing import Packing
from dkmed.sources.request import Request
from dkmed.sources.shapes import check_real, flattened, matrix_shape
from dkmed.storage import File, Location, Pages, peek

_PLAIN_DRIVERS = ("sec2", "stdio", "windows")  # under which a name is that of one whole file
_NETCDF_MARKS = ("DIMENSION_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid")


def open_hdf5_file(file: File, inner_path: str, request: Request) -> Source:
    location = file.location
    h5py = import_h5py(location)
    with location.reading(), ExitStack() as stack:
        stream = location.path if location.is_local else stack.enter_context(Pages(file).open())
        root = stack.enter_context(h5py.File(stream, "r"))
        node = root.get(inner_path or "/")
        if node is None:
            raise InputError(f"{file} holds no {inner_path!r}: name the file alone.")
        remote = None if location.is_local else (file, root.id.fileno)
        return _open_node(location, node, remote, request)


def open_hdf5_object(node: Any, request: Request) -> Source:
    if not node.id.valid:
        raise InputError("The HDF5 file is closed: keep it open, or pass its path.")
    is_named = node.file.driver in _PLAIN_DRIVERS
    location = Location(node.file.filename if is_named else "HDF5://")
    with location.reading():
        return _open_node(location, node, None, request)


def _open_node(
    location: Location, node: Any, remote: tuple[File, Any] | None, request: Request
) -> Source:
    open_dataset = partial(_open_dataset, location, remote)
    return Container(location, "HDF5", partial(_members, set()), open_dataset).open(node, request)


def _members(seen: set[Any], group: Any) -> Iterator[tuple[str, Any]]:
    seen.add(group)
    for name, node in group.items():
        # A link may dangle or lead back up, and a group may also hold named types.
        if (hasattr(node, "shape") or hasattr(node, "items")) and node not in seen:
            seen.add(node)
            yield name, node


def _open_dataset(
    location: Location, remote: tuple[File, Any] | None, dataset: Any, allow_flat: bool
) -> BandSource:
    from h5py import h5d, h5t

    matrix_shape(flattened(dataset.shape or ()), allow_flat)
    check_real(dataset.dtype)
    packing = _packing(dataset)

    def refusal(fault: str) -> InputError:
        return InputError(
            f"{dataset.name} in {location} {fault}: name a plain dataset that holds the values, or "
            "pass it as a Dask array."
        )

    # HDF5 reads the fill value wherever it cannot find one of the other files.
    if dataset.is_virtual or dataset.external or (remote and dataset.id.fileno != remote[1]):
        raise refusal("is virtual or external, with its values in other files")
    if dataset.id.get_create_plist().get_layout() == h5d.COMPACT or not dataset.size:
        return SlicedSource(np.asarray(dataset[...]), packing, allow_flat)  # at most 64 kB
    file = remote[0] if remote else _file_of(dataset)
    if file is None:
        return SlicedSource(dataset, packing, allow_flat)
    if dataset.id.get_type() != h5t.py_create(dataset.dtype, logical=True):
        raise refusal("has a type of number that NumPy lacks")
    if dataset.chunks:
        return ChunkedHdf5Source(file, dataset, packing, allow_flat)
    if not dataset.id.get_storage_size():
        raise refusal("was never written")
    stretch = Stretch(file, dataset.id.get_offset(), len(dataset))
    return FlatSource([stretch], dataset.shape[1:], dataset.dtype, allow_flat, packing)


def _file_of(dataset: Any) -> File | None:
    """The local file that workers can read, unless there is none or it may be written to."""
    opened = dataset.file
    if opened.mode != "r" or opened.driver not in _PLAIN_DRIVERS:
        return None
    (file,) = peek([Location(opened.filename)])
    # The name may be relative to a working folder that has since changed.
    if file and opened.driver == "sec2" and os.name == "posix":
        return (
            file
            if os.path.samestat(os.fstat(opened.id.get_vfd_handle()), os.stat(file.location.path))
            else None
        )
    return file


def _packing(dataset: Any) -> Packing | None:
    """None unless it is a NetCDF variable: other files use these names in other ways."""
    attributes = dataset.attrs
    if "_NCProperties" in dataset.file.attrs or any(mark in attributes for mark in _NETCDF_MARKS):
        return Packing.of(attributes, attributes.get("_FillValue"), dataset.dtype)
    return None
