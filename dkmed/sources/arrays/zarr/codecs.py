"""Decode one stored Zarr chunk."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from dkmed.storage import Bytes

_PLAIN_CODECS = {"zstd", "blosc", "gzip", "crc32c"}  # whose decoding needs no settings
# Copies of a chunk that a codec holds besides its input and output, as measured. Most grow a
# buffer as they go and then copy it, and count as _GROWING_COPIES.
_SPARE_COPIES = {"zstd": 0, "blosc": 0, "lz4": 0, "shuffle": 0, "sharding_indexed": 0, "gzip": 1}
_GROWING_COPIES = 2
_VIEWS = {"bytes", "crc32c", "transpose"}  # which copy nothing


class Decoder:
    """For chunks of `shape`, under the metadata `document`.

    Common codecs are called on this thread. That saves Zarr's copy, and its two changes of
    thread for each codec. Zarr decodes all others, as an array of one chunk.
    """

    def __init__(self, document: dict[str, Any], shape: Sequence[int], dtype: np.dtype):
        self.shape, self.dtype, self.order = tuple(shape), dtype, document.get("order", "C")
        self.steps: list[dict[str, Any]] | None = None
        if document["zarr_format"] == 2:
            if not document.get("filters"):
                self.steps = [document["compressor"]] if document["compressor"] else []
            grid: dict[str, Any] = {"chunks": self.shape, "dimension_separator": "."}
        else:
            first, *others = document["codecs"]
            if first["name"] == "bytes" and {codec["name"] for codec in others} <= _PLAIN_CODECS:
                self.steps = [{"id": codec["name"]} for codec in reversed(others)]
                endian = first.get("configuration", {}).get("endian", "little")
                self.dtype = dtype.newbyteorder("<" if endian == "little" else ">")
            grid = {
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.shape}},
                "chunk_key_encoding": {"name": "default"},
            }
        self.document = {**document, **grid, "shape": self.shape} if self.steps is None else {}
        stages = [*(document.get("filters") or []), document.get("compressor")]
        names = [
            step.get("id", step.get("name")) for step in document.get("codecs", stages) if step
        ]
        copying = [_SPARE_COPIES.get(name, _GROWING_COPIES) for name in names if name not in _VIEWS]
        # With no codec that copies, the stored bytes are the chunk.
        self.spare_copies = len(copying) - 1 + max(copying, default=0)
        if self.steps is None:  # Zarr fills an array of its own, and keeps gzip's input longer
            self.spare_copies += 1 + any(copying)

    def open(self) -> Callable[[Bytes], np.ndarray]:
        if self.steps is None:
            return self._through_zarr()
        codecs = [numcodecs.get_codec(step) for step in self.steps]

        def decode(content: Bytes) -> np.ndarray:
            for codec in codecs:
                content = codec.decode(content)
            return np.frombuffer(content, self.dtype).reshape(self.shape, order=self.order)

        return decode

    def _through_zarr(self) -> Callable[[Bytes], np.ndarray]:
        zarr_format = self.document["zarr_format"]
        metadata = cpu.Buffer.from_bytes(json.dumps(self.document).encode())
        held: dict[str, Any] = {".zarray" if zarr_format == 2 else "zarr.json": metadata}
        array = zarr.open_array(
            MemoryStore(held, read_only=True), mode="r", zarr_format=zarr_format
        )
        key = array.metadata.encode_chunk_key((0,) * len(self.shape))

        def decode(content: Bytes) -> np.ndarray:
            held[key] = cpu.Buffer.from_bytes(content)  # type: ignore[arg-type]
            try:
                return np.asarray(array[...])
            finally:
                del held[key]

        return decode
