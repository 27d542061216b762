"""Open an HDF5 file, group or dataset, and choose how its values are read."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.arrays.conventions import Packing, default_fill
from dkmed.sources.arrays.flat import FlatSource, Stretch
from dkmed.sources.arrays.groups import Tree
from dkmed.sources.arrays.hdf5.chunks import (
    ChunkedHdf5Source,
    Unexpected,
    filters_of,
    require_filters,
)
from dkmed.sources.arrays.hdf5.sliced import SlicedSource, opened_root
from dkmed.sources.base import Names, Source
from dkmed.sources.formats import Files
from dkmed.sources.shapes import check_real, matrix_shape
from dkmed.storage import File, Location, peek

_PLAIN_DRIVERS = ("sec2", "stdio", "windows")  # under which a name is that of one whole file
_NETCDF_MARKS = ("DIMENSION_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid")


def open_file(given: Files, _: Any) -> Tree:
    (file,), stack = given.files, ExitStack()
    tree = _Tree(file.location, stack.enter_context(opened_root(file)))
    tree.stack, tree.remote = stack, None if file.location.is_local else file
    return tree


def open_object(node: Any) -> Tree:
    if not node.id.valid:
        raise InputError("The HDF5 file is closed", "keep it open, or pass its path")
    is_named = node.file.driver in _PLAIN_DRIVERS
    return _Tree(Location(node.file.filename if is_named else "HDF5://"), node)


class _Tree(Tree):
    format_name = "HDF5 "
    remote: File | None = None
    stack = ExitStack()  # it closes a file that was opened here

    def pick(self, wanted: str | None, ranks: tuple[int, ...]) -> tuple[Any, Names | None]:
        self.seen = {self.node}
        with self.stack:
            return super().pick(wanted, ranks)

    def node_at(self, name: str) -> Any:
        return self.node.file.get(name)

    def members(self, group: Any) -> Iterator[tuple[str, Any]]:
        for name, node in group.items():
            # A link may dangle or lead back up, and a group may also hold named types.
            if (hasattr(node, "shape") or hasattr(node, "items")) and node not in self.seen:
                self.seen.add(node)
                yield name, node

    def open_array(self, array: Any) -> Source:
        from h5py import check_string_dtype, h5d, h5t

        matrix_shape(array.shape or ())
        if not (holds_texts := check_string_dtype(array.dtype)):
            check_real(array.dtype)
        layout, packing = array.id.get_create_plist().get_layout(), _packing(array)
        is_linked = self.remote and array.id.fileno != self.node.id.fileno
        # HDF5 reads the fill value wherever it cannot find one of the other files.
        if array.is_virtual or array.external or is_linked:
            raise self._refusal(array, "is virtual or external, with its values in other files")
        file = self.remote or _file_of(array)
        if file and array.size and layout == h5d.CONTIGUOUS and not array.id.get_storage_size():
            raise self._refusal(array, "was never written")
        require_filters(filters_of(array), self.location)
        is_numpys = not holds_texts and array.id.get_type() == h5t.py_create(array.dtype, True)
        if file and array.size and is_numpys and layout == h5d.CONTIGUOUS:
            stretch = Stretch(file, array.id.get_offset(), len(array))
            return FlatSource([stretch], array.shape[1:], array.dtype, packing)
        if file and array.size and is_numpys and layout == h5d.CHUNKED:
            with suppress(Unexpected):
                return ChunkedHdf5Source(file, array, packing)
        return SlicedSource(file, array, np.dtype("T") if holds_texts else array.dtype, packing)

    def _refusal(self, dataset: Any, fault: str) -> InputError:
        return InputError(
            f"{dataset.name} in {self.location} {fault}",
            "name a plain dataset that holds the values, or pass it as a Dask array",
        )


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
    attributes, is_netcdf = dataset.attrs, "_NCProperties" in dataset.file.attrs
    if not (is_netcdf or any(mark in attributes for mark in _NETCDF_MARKS)):
        return None
    is_netcdf |= bool(dataset.fillvalue == default_fill(dataset.dtype))  # older ones do not say
    return Packing.of(attributes, attributes.get("_FillValue"), dataset.dtype, is_netcdf)
