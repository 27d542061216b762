"""The keys of a Zarr store, in a form that is small to send and safe to open anywhere."""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.buffer import cpu, default_buffer_prototype
from zarr.core.sync import sync
from zarr.errors import NodeNotFoundError
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore, ZipStore

from dkmed.errors import InputError, StorageError
from dkmed.storage import ABSENT, Location, Span, ranges, with_retries

KeyRange = tuple[str, int, int | None]  # as in a Span

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


class UnreadableNode(StorageError):
    """Its metadata was fetched, but Zarr cannot parse it."""


def irregular_chunks(location: Location) -> InputError:
    return InputError(
        f"{location} has rectilinear or other irregular chunks, which dkmed cannot read",
        "write it with chunks of one size, or pass it as a Dask array",
    )


class Keys(ABC):
    location: Location
    is_local = False  # so that requests are cheap
    is_shared = True  # False if only this process can read the store
    is_deflated = False  # so that no part of a key can be had alone

    def __init__(self, location: Location):
        self.location = location
        self.denied: set[str] = set()  # metadata that was taken to be absent for a refusal

    @abstractmethod
    def get(self, asked: Sequence[KeyRange]) -> list[Any]:
        """For each range its bytes or an error, which is FileNotFoundError for an absent key."""

    def names(self, folder: str) -> list[str]:
        return self.location.names(folder)

    def store(self) -> Any:
        """What Zarr reads the metadata from."""
        return _MetadataStore(self)

    def open(self, path: str = "", zarr_format: Any = None) -> Any:
        """The array or group at `path`, or None if there is none."""
        with self.location.reading():
            return self._open(path, zarr_format)

    def _open(self, path: str, zarr_format: Any, **how: Any) -> Any:
        try:
            return zarr.open(self.store(), path=path, mode="r", zarr_format=zarr_format, **how)
        except (*ABSENT, NodeNotFoundError):
            return None
        except (ValueError, TypeError, KeyError) as error:
            cause = self.location.describe(error)
        # Zarr before 3.2 cannot parse their metadata, which would pass for a damaged store.
        if "chunk grid" in cause.lower() or "rectilinear" in cause.lower():
            raise irregular_chunks(self.location)
        if not how:  # one array that Zarr cannot parse spoils the group's list of them all
            with suppress(TypeError, UnreadableNode):
                return Keys._open(self, path, zarr_format, use_consolidated=False)
        raise UnreadableNode(
            f"Cannot read {self.location.child(path)} ({cause})",
            "check that it is whole, and that this version of Zarr knows its type",
        )

    def denial(self) -> StorageError | None:
        """The error to raise if `open` found nothing, when that may be for want of access."""
        return self.location.denied() if self.denied else None

    def below(self, path: str) -> "Keys":
        """Enough to read the array at `path`."""
        return self

    def only(self, keys: Iterable[str]) -> "Keys":
        """Enough to read these keys."""
        return self

    def check_archive(self) -> bool:
        """Check the file whose directory lists the keys. False if there is none."""
        return False


class FolderKeys(Keys):
    def __init__(self, location: Location):
        super().__init__(location)
        self.is_local = location.is_local

    def get(self, asked: Sequence[KeyRange]) -> list[Any]:
        return ranges.try_fetch([Span(self.location, start, end, key) for key, start, end in asked])

    def store(self) -> Any:
        if not self.is_local:
            return super().store()
        os.stat(self.location.path)
        return LocalStore(self.location.path, read_only=True)


class ObjectKeys(Keys):
    """The user's own store object, where a path is not enough to open it again."""

    def __init__(self, store: Any):
        inner = self.own = store
        while isinstance(inner, WrapperStore):
            inner = inner._store
        if isinstance(inner, FsspecStore):
            protocol = inner.fs.protocol
            protocol = protocol if isinstance(protocol, str) else protocol[0]
            url = inner.path if "://" in inner.path else f"{protocol}://{inner.path}"
            super().__init__(Location(url, inner.fs.storage_options))
        else:
            name = inner.root if isinstance(inner, LocalStore) else f"{type(inner).__name__}://"
            super().__init__(Location(name))
        # Unpickling a ZipStore that is open for writing would empty its file.
        self.is_shared = not isinstance(inner, MemoryStore | ZipStore)
        self.is_local = isinstance(inner, LocalStore) or not self.is_shared

    def get(self, asked: Sequence[KeyRange]) -> list[Any]:
        return sync(ranges.side_by_side([partial(self._get, *one) for one in asked]))

    async def _get(self, key: str, start: int, end: int | None) -> Any:
        span: Any = SuffixByteRequest(-start) if start < 0 else end and RangeByteRequest(start, end)
        content = await self.own.get(key, default_buffer_prototype(), span)
        if content is None:
            raise FileNotFoundError(key)
        return ranges.whole_or_error(content.as_numpy_array().data, start, end)

    def store(self) -> Any:
        return StorePath(self.own)  # as it is: not every store has a read-only form

    def _open(self, path: str, zarr_format: Any, **how: Any) -> Any:
        return with_retries(partial(super()._open, path, zarr_format, **how))


class _MetadataStore(MemoryStore):
    """Fetches all that may describe a node in one round trip, and no key twice.

    Zarr asks for files of both formats, and a server that does not let us list answers 403 for
    those that are absent. So a refusal counts as absence here, and is noted.
    """

    def __init__(self, keys: Keys):
        super().__init__(read_only=True)
        self.keys = keys
        self.folders: dict[str, asyncio.Future[list[Any]]] = {}

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        name = key.rpartition("/")[2]
        folder = key.removesuffix(name)
        if folder not in self.folders:
            asked = [(folder + file, 0, None) for file in METADATA_FILES]
            self.folders[folder] = asyncio.ensure_future(asyncio.to_thread(self.keys.get, asked))
        found = dict(zip(METADATA_FILES, await self.folders[folder], strict=True))
        content = found[name]
        if isinstance(content, PermissionError):
            self.keys.denied.add(key)
            tells_absence = any(isinstance(other, ABSENT) for other in found.values())
            if name == ".zattrs" and tells_absence:  # they are there, and may scale the values
                raise content
        if isinstance(content, (*ABSENT, PermissionError)):
            return None
        if isinstance(content, Exception):
            raise content
        return cpu.Buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        try:
            names = await asyncio.to_thread(self.keys.names, prefix.strip("/"))
        except PermissionError:
            names = []
        for name in names:
            yield name
