"""Find the array that the user means, in a Zarr store that may hold many."""

import zipfile
from collections.abc import Iterator
from typing import Any

import zarr

from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.request import Request
from dkmed.sources.zarr_array import SparseZarrSource, ZarrSource
from dkmed.sources.zarr_store import StoreAddress
from dkmed.storage import Location

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_MOST_LISTED = 20


def open_zarr_path(location: Location, request: Request) -> Source | None:
    """None if there is no Zarr array or group there."""
    address = StoreAddress(location)
    node = address.open()
    return None if node is None else _open_node(address, node, request)


def open_zarr_zip(location: Location, inner_path: str, request: Request) -> Source | None:
    address = StoreAddress(location, zipped=True)
    with location.reading(), location.open() as file, zipfile.ZipFile(file) as archive:
        names = [name.rpartition("/") for name in archive.namelist()]
    folders = [folder for folder, _, name in names if name in _METADATA_FILES]
    if not folders:
        return None
    # Zipping a store's folder, rather than its contents, puts the store one level down.
    root = min(folders, key=len)
    node = address.open(f"{root}/{inner_path}".strip("/")) if inner_path else address.open(root)
    if node is None:
        raise InputError(f"{location} holds no {inner_path!r}: name the zip file alone.")
    return _open_node(address, node, request)


def open_zarr_object(data: Any, request: Request) -> Source:
    if isinstance(data, zarr.Array | zarr.Group):
        return _open_node(StoreAddress.of(data.store), data, request)
    store, path = (data.store, data.path) if hasattr(data, "store") else (data, "")
    address = StoreAddress.of(store)
    node = address.open(path)
    if node is None:
        raise address.location.missing()
    return _open_node(address, node, request)


def _open_node(address: StoreAddress, node: Any, request: Request) -> Source:
    with address.location.reading():
        if isinstance(node, zarr.Group) and not _sparse_layout(node):
            node = _pick(node, address.location, request)
        elif request.table.array is not None:
            raise InputError(f"{address.location} is a single array: leave out --array.")
        if isinstance(node, zarr.Array):
            source = ZarrSource(address, node, request.allow_flat)
            if source.slow_layout:
                request.tell(
                    f"{address.location} {source.slow_layout}: chunks of whole rows, of 1 to 16 MB "
                    "each, would be read faster."
                )
            return source
        if _sparse_layout(node) == "csc_matrix":
            raise InputError(
                f"The sparse matrix in {address.location} is stored by column, so its rows cannot "
                "be streamed: write it again after `adata.X = adata.X.tocsr()`."
            )
        return SparseZarrSource(address, node)


def _pick(group: Any, location: Location, request: Request) -> Any:
    wanted = request.table.array
    if wanted is not None:
        node = group.get(wanted.strip("/"))
        if isinstance(node, zarr.Array) or (node is not None and _sparse_layout(node)):
            return node
    arrays = dict(sorted(_arrays_in(group), key=lambda item: item[0]))
    ranks = (1, 2) if request.allow_flat else (2,)
    usable = [name for name, node in arrays.items() if len(_shape(node)) in ranks]
    if wanted is None and len(usable) == 1:
        request.tell(f"Using the array {usable[0]!r} of {location}.")
        return arrays[usable[0]]
    names = usable or list(arrays)
    listed = ", ".join(f"{name} {_shape(arrays[name])}" for name in names[:_MOST_LISTED])
    listed += ", ..." if len(names) > _MOST_LISTED else ""
    if not names:
        raise InputError(f"No array can be listed in the Zarr group {location}: give its path.")
    problem = "is a Zarr group" if wanted is None else f"has no array {wanted!r}"
    raise InputError(
        f"{location} {problem}: pick one of {listed} with --array NAME, or add /NAME to the path."
    )


def _arrays_in(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, node in group.members():
        if isinstance(node, zarr.Array) or _sparse_layout(node):
            yield prefix + name, node
        else:
            yield from _arrays_in(node, f"{prefix}{name}/")


def _sparse_layout(node: Any) -> str | None:
    layout = node.attrs.get("encoding-type")
    return layout if layout in ("csr_matrix", "csc_matrix") else None


def _shape(node: Any) -> tuple[int, ...]:
    return node.shape if isinstance(node, zarr.Array) else tuple(node.attrs["shape"])
