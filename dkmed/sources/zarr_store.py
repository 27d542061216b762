"""Where a Zarr store is, in a form that is small to send and safe to open anywhere."""

import os
from dataclasses import dataclass, field
from typing import Any

import zarr
from zarr.errors import NodeNotFoundError
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore, ZipStore

from dkmed.storage import Location, with_retries


@dataclass(frozen=True)
class StoreAddress:
    location: Location
    # The user's own store object, where a path is not enough to open it again.
    store: Any = field(default=None, repr=False)
    zipped: bool = False
    # False if only this process can read the store.
    is_shared: bool = True

    @classmethod
    def of(cls, store: Any) -> "StoreAddress":
        if type(store) is LocalStore:
            return cls(Location(store.root))
        if type(store) is ZipStore and store.read_only:
            return cls(Location(store.path), zipped=True)
        inner = store
        while isinstance(inner, WrapperStore):
            inner = inner._store
        if isinstance(inner, FsspecStore):
            protocol = inner.fs.protocol
            protocol = protocol if isinstance(protocol, str) else protocol[0]
            url = inner.path if "://" in inner.path else f"{protocol}://{inner.path}"
            return cls(Location(url, inner.fs.storage_options), store)
        # Unpickling a ZipStore that is open for writing would empty its file.
        is_shared = not isinstance(inner, MemoryStore | ZipStore)
        name = inner.root if isinstance(inner, LocalStore) else f"{type(inner).__name__}://"
        return cls(Location(name), store, is_shared=is_shared)

    def open(self, path: str = "", zarr_format: Any = None) -> Any:
        """The array or group at `path`, or None if there is none."""

        def attempt() -> Any:
            try:
                return zarr.open(self._open_store(), path=path, mode="r", zarr_format=zarr_format)
            except (FileNotFoundError, NotADirectoryError, NodeNotFoundError):
                return None

        with self.location.reading():
            return with_retries(attempt)

    def reopen(self, path: str, zarr_format: Any) -> Any:
        # Zarr reads chunks that it cannot find as zeros, so the metadata must be seen anew.
        array = self.open(path, zarr_format)
        if not isinstance(array, zarr.Array):
            raise self.location.unseen()
        return array

    def _open_store(self) -> Any:
        location = self.location
        if self.store is not None:
            return StorePath(self.store)  # as it is: not every store has a read-only form
        if location.is_local:
            os.stat(location.path)
            if self.zipped:
                return ZipStore(location.path, mode="r")
            return LocalStore(location.path, read_only=True)
        filesystem, path = location.filesystem()
        if self.zipped:
            from fsspec.implementations.zip import ZipFileSystem

            filesystem, path = ZipFileSystem(location.open()), ""
        return FsspecStore.from_mapper(filesystem.get_mapper(path), read_only=True)
