"""Open a Zarr store, array or group."""

from collections.abc import Iterator
from typing import Any

import zarr
from zarr.core.sync import collect_aiterator
from zarr.storage import LocalStore, ZipStore

from dkmed.messages import alert, tell
from dkmed.sources.arrays.groups import PER_CELL, Tree
from dkmed.sources.arrays.zarr.array import ZarrSource
from dkmed.sources.arrays.zarr.keys import (
    METADATA_FILES,
    FolderKeys,
    Keys,
    ObjectKeys,
    UnreadableNode,
)
from dkmed.sources.arrays.zarr.zipped import ZipKeys
from dkmed.sources.base import Source
from dkmed.sources.formats import Files
from dkmed.storage import Location, peek


def open_folder(keys: FolderKeys) -> Tree | None:
    """None if there is no Zarr array or group there."""
    tree = _open(keys, "")
    if tree and "encoding-type" in tree.node.attrs:  # AnnData keeps the rows' names further up
        for root, path in keys.location.as_inside(f"(?=/{PER_CELL}/?$)")[:1]:
            return _open(FolderKeys(root), path)
    return tree


def open_zip(given: Files, _: Any) -> Tree | None:
    keys = ZipKeys(given.files[0])
    return None if (root := keys.root()) is None else _open(keys, root)


def open_object(data: Any) -> Tree:
    if isinstance(data, zarr.Array | zarr.Group):
        return _Tree(_keys_of(data.store), data)
    keys = _keys_of(data)
    if (tree := _open(keys, "")) is None:
        raise keys.location.missing()
    return tree


def _open(keys: Keys, path: str) -> Tree | None:
    return None if (node := keys.open(path)) is None else _Tree(keys, node)


def _keys_of(store: Any) -> Keys:
    if type(store) is LocalStore:
        return FolderKeys(Location(store.root))
    if type(store) is ZipStore and store.read_only and (file := peek([Location(store.path)])[0]):
        return ZipKeys(file)
    return ObjectKeys(store)


class _Tree(Tree):
    format_name = "Zarr "

    def __init__(self, keys: Keys, node: Any):
        super().__init__(keys.location, node)
        self.keys = keys

    def node_at(self, name: str) -> Any:
        return self.keys.open(name.strip("/"), self.node.metadata.zarr_format)

    def members(self, group: Any) -> Iterator[tuple[str, Any]]:
        if group.metadata.consolidated_metadata:  # a web server need not list a folder
            yield from group.members()
            return
        for name in collect_aiterator(group.store.list_dir(group.path)):
            try:
                node = None if name in METADATA_FILES else self.node_at(f"{group.path}/{name}")
            except UnreadableNode as error:
                alert(f"{error.cause}, so it is passed over.")
            else:
                yield from [] if node is None else [(name, node)]

    def open_array(self, array: Any) -> Source:
        if (
            f"{array.path}/.zattrs".lstrip("/") in self.keys.denied
            and array.metadata.zarr_format == 2
        ):
            tell(
                f"The server of {self.location} refuses .zattrs as it does any absent file, so the "
                "array is taken to have no attributes."
            )
        return ZarrSource(self.keys, array)
