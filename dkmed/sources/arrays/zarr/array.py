"""Rows of a Zarr array. Its metadata travels with it, so that a task fetches chunks alone."""

import base64
import copy
import json
import math
import struct
from typing import Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype

from dkmed.sources.arrays.bands import BandSource
from dkmed.sources.arrays.chunked import ChunkedSource, Chunks, Index
from dkmed.sources.arrays.conventions import Packing
from dkmed.sources.arrays.zarr.codecs import Decoder
from dkmed.sources.arrays.zarr.keys import KeyRange, Keys, irregular_chunks
from dkmed.sources.base import Reader
from dkmed.storage import ABSENT

_NO_CHUNK = 2**64 - 1  # in a shard's index


class ZarrSource(ChunkedSource):
    def __init__(self, keys: Keys, array: Any):
        super().__init__(array.shape, np.dtype(array.dtype), _packing(array))
        self.location, self.is_shared, self.path = keys.location, keys.is_shared, array.path
        self.keys = keys.below(array.path)
        self.metadata = array.metadata.update_attributes({})
        self.fill = 0 if self.metadata.fill_value is None else self.metadata.fill_value
        document = _document(self.metadata)
        if self.metadata.zarr_format == 2:
            chunk = document["chunks"]
        elif document["chunk_grid"]["name"] == "regular":
            chunk = document["chunk_grid"]["configuration"]["chunk_shape"]
        else:
            raise irregular_chunks(self.location)
        self.shards = None
        if not self.keys.is_deflated and (sharding := _plain_sharding(document)):
            self.shards = _Shards(document, chunk, sharding)
            chunk, document = sharding["chunk_shape"], {**document, "codecs": sharding["codecs"]}
        self.decoder = Decoder(document, chunk, self.stored)
        self.lay_out(chunk, self.keys.is_local, self.decoder.spare_copies)
        if self.keys.is_deflated:  # a second form of all that is fetched, and inflating's buffers
            self.chunk_bytes += (self.ahead_chunks + 3) * self.one_chunk
        if self.shards:
            self.chunk_bytes += 2 * self.shards.index_bytes * self.across

    def reader(self, lo: int, hi: int) -> Reader:
        if self.keys.is_local:
            self.check_seen()
        return super().reader(lo, hi)

    def check_seen(self) -> None:
        """A chunk that is not found stands for the fill value only if its array is there."""
        if self.keys.check_archive():
            return
        array = self.keys.open(self.path, self.metadata.zarr_format)
        if not isinstance(array, zarr.Array):
            raise self.keys.denial() or self.location.unseen()
        if _document(array.metadata) != _document(self.metadata):
            raise self.location.unseen()

    def part(self, lo: int, hi: int) -> BandSource:
        part = copy.copy(self)
        needed = map(self.key, self.indices(lo, hi))
        part.keys, part.known_rows = self.keys.only(needed), range(lo, hi)
        return part

    def open_chunks(self) -> Chunks:
        return _ZarrChunks(self)

    def key(self, index: Index) -> str:
        """Of the chunk, or of the shard that holds it."""
        place = self.shards.split(index)[0] if self.shards else index
        name = self.metadata.encode_chunk_key(place[: len(self.metadata.shape)])
        return f"{self.path}/{name}".lstrip("/")

    def chunk_name(self, index: Index) -> str:
        return f"chunk {self.key(index)}"

    def remedy(self, error: Exception) -> str:
        if isinstance(error, PermissionError) and not self.location.is_local:
            return (
                "get the right to read it or, if it was left out for holding only the fill value, "
                "the right to list the store, or write the array with write_empty_chunks=True"
            )
        return super().remedy(error)


class _Shards:
    """How chunks lie in shards, and where a shard keeps the index of its chunks."""

    def __init__(self, document: dict[str, Any], shard: list[int], sharding: dict[str, Any]):
        counts = [a // b for a, b in zip(shard, sharding["chunk_shape"], strict=True)]
        self.counts = (*counts, 1)[: max(2, len(counts))]
        codecs = sharding["index_codecs"]
        self.index_bytes = 16 * math.prod(counts) + 4 * (len(codecs) - 1)
        at_start = sharding.get("index_location") == "start"
        self.index_range = (0, self.index_bytes) if at_start else (-self.index_bytes, None)
        shape = (*self.counts, 2)
        self.decoder = Decoder({**document, "codecs": codecs}, shape, np.dtype(np.uint64))

    def split(self, index: Index) -> tuple[Index, Index]:
        """The shard of a chunk, and its place in that shard."""
        shard, place = zip(*map(divmod, index, self.counts), strict=True)
        return shard, place


class _ZarrChunks:
    def __init__(self, source: ZarrSource):
        self.source, self.decode = source, source.decoder.open()
        self.indexes: dict[Index, Any] = {}  # of the shards in use
        self.is_checked = source.keys.is_local  # which opening its reader did

    def fetch(self, indices: list[Index]) -> list[Any]:
        source, shards = self.source, self.source.shards
        if shards is None:
            return self._get([(source.key(index), 0, None) for index in indices])
        self._read_indexes(shards, indices)
        found: list[Any] = []
        wanted: dict[int, KeyRange] = {}
        for number, index in enumerate(indices):
            shard, place = shards.split(index)
            table = self.indexes[shard]
            found.append(table if isinstance(table, Exception) else None)
            if isinstance(table, np.ndarray) and table[place][0] != _NO_CHUNK:
                start, size = table[place].tolist()
                wanted[number] = (source.key(index), start, start + size)
        for number, content in zip(wanted, source.keys.get(list(wanted.values())), strict=True):
            found[number] = content
        return found

    def _read_indexes(self, shards: _Shards, indices: list[Index]) -> None:
        needed = {shards.split(index)[0]: index for index in indices}
        top = min(needed)[0]
        self.indexes = {shard: table for shard, table in self.indexes.items() if shard[0] >= top}
        new = [shard for shard in needed if shard not in self.indexes]
        start, end = shards.index_range
        asked = [(self.source.key(needed[shard]), start, end) for shard in new]
        for shard, content in zip(new, self._get(asked), strict=True):
            try:
                is_stored = content is not None and not isinstance(content, Exception)
                self.indexes[shard] = shards.decoder.open()(content) if is_stored else content
            except Exception as error:
                self.indexes[shard] = error

    def _get(self, asked: list[KeyRange]) -> list[Any]:
        found = [None if isinstance(x, ABSENT) else x for x in self.source.keys.get(asked)]
        if any(content is None for content in found) and not (self.is_checked and self._is_there()):
            self.source.check_seen()
            self.is_checked = True
        return found

    def _is_there(self) -> bool:
        key = f"{self.source.path}/{_metadata_file(self.source.metadata)}".lstrip("/")
        return not isinstance(self.source.keys.get([(key, 0, None)])[0], Exception)


def _metadata_file(metadata: Any) -> str:
    return ".zarray" if metadata.zarr_format == 2 else "zarr.json"


def _document(metadata: Any) -> dict[str, Any]:
    """The metadata as it is stored, whose form the specification fixes, without attributes."""
    files = metadata.update_attributes({}).to_buffer_dict(default_buffer_prototype())
    return json.loads(files[_metadata_file(metadata)].to_bytes())


def _plain_sharding(document: dict[str, Any]) -> dict[str, Any] | None:
    """The settings of shards from which single chunks can be taken: no other codec wraps them."""
    codecs = document.get("codecs", [])
    if [codec["name"] for codec in codecs] != ["sharding_indexed"]:
        return None
    sharding = codecs[0]["configuration"]
    names = [codec["name"] for codec in sharding["index_codecs"]]
    return sharding if names in (["bytes"], ["bytes", "crc32c"]) else None


def _packing(array: Any) -> Packing | None:
    """None unless xarray wrote the array: elsewhere a fill value of 0 is a real 0."""
    attributes = array.attrs
    if array.metadata.zarr_format == 2:
        by_xarray, fill = "_ARRAY_DIMENSIONS" in attributes, array.metadata.fill_value
    else:
        by_xarray, fill = bool(array.metadata.dimension_names), attributes.get("_FillValue")
    if not by_xarray or np.dtype(array.dtype).kind not in "biuf":
        return None
    if isinstance(fill, str):  # xarray's way to put any float in JSON
        (fill,) = struct.unpack("<d", base64.standard_b64decode(fill))
    return Packing.of(attributes, fill, np.dtype(array.dtype))
