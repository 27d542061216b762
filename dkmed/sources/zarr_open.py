"""Open a Zarr store, array or group."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import zarr
from zarr.storage import LocalStore, ZipStore

from dkmed.errors import InputError, StorageError
from dkmed.sources.base import Source
from dkmed.sources.groups import Container
from dkmed.sources.request import Request
from dkmed.sources.zarr_array import ZarrSource, irregular_chunks
from dkmed.sources.zarr_store import FolderKeys, Keys, ObjectKeys
from dkmed.sources.zarr_zip import ZipKeys
from dkmed.storage import File, Location, peek


def open_zarr(keys: Keys, path: str, request: Request) -> Source | None:
    """None if there is no Zarr array or group there."""
    with _naming_irregular_chunks(keys.location):
        node = keys.open(path)
    return None if node is None else _open_node(keys, node, request)


def open_zarr_zip(file: File, inner_path: str, request: Request) -> Source | None:
    keys = ZipKeys(file)
    root = keys.root()
    if root is None:
        return None
    source = open_zarr(keys, f"{root}/{inner_path}".strip("/"), request)
    if source is None:
        raise InputError(f"{file} holds no {inner_path!r}: name the zip file alone.")
    return source


def open_zarr_object(data: Any, request: Request) -> Source:
    if isinstance(data, zarr.Array | zarr.Group):
        return _open_node(_keys_of(data.store), data, request)
    store, path = (data.store, data.path) if hasattr(data, "store") else (data, "")
    keys = _keys_of(store)
    source = open_zarr(keys, path, request)
    if source is None:
        raise keys.location.missing()
    return source


def _keys_of(store: Any) -> Keys:
    if type(store) is LocalStore:
        return FolderKeys(Location(store.root))
    if type(store) is ZipStore and store.read_only and (file := peek([Location(store.path)])[0]):
        return ZipKeys(file)
    return ObjectKeys(store)


def _open_node(keys: Keys, node: Any, request: Request) -> Source:
    def open_array(array: Any, allow_flat: bool) -> ZarrSource:
        if array.metadata.zarr_format == 2 and f"{array.path}/.zattrs".lstrip("/") in keys.denied:
            request.tell(
                f"The server of {keys.location} refuses .zattrs as it does any absent file, so the "
                "array is taken to have no attributes."
            )
        return ZarrSource(keys, array, allow_flat)

    container = Container(keys.location, "Zarr", lambda group: group.members(), open_array)
    with _naming_irregular_chunks(keys.location), keys.location.reading():
        return container.open(node, request)


@contextmanager
def _naming_irregular_chunks(location: Location) -> Iterator[None]:
    """Zarr before 3.2 cannot parse their metadata, which would pass for a damaged store."""
    try:
        yield
    except StorageError as error:
        cause = str(error).replace(str(location), "").lower()
        if "chunk grid" in cause or "rectilinear" in cause:
            raise irregular_chunks(location) from None
        raise
