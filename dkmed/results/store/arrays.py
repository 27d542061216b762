"""The store's arrays: every chunk is stored, carries a checksum and is checked when read."""

import json
from functools import partial
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BytesCodec, Crc32cCodec, ZstdCodec
from zarr.storage import StorePath

from dkmed.errors import MissingPathError
from dkmed.results.store.header import METADATA_KEY, damaged
from dkmed.storage import Location, with_retries

_CODEC_NAMES = ["bytes", "zstd", "crc32c"]
_CHUNK_BYTES = 1 << 24


def create_array(
    location: Location,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    chunk_rows: int,
    attributes: dict[str, Any] | None = None,
) -> None:
    """An array that is cut into chunks along its first axis only."""
    chunks = (min(chunk_rows, shape[0]), *shape[1:])
    zarr.create_array(
        location.zarr_store(read_only=False),
        name=name,
        shape=shape,
        dtype=dtype.newbyteorder("="),
        chunks=tuple(max(1, length) for length in chunks),
        filters=None,
        serializer=BytesCodec(endian="little"),
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        attributes=attributes,
        zarr_format=3,
    )


def write_array(location: Location, name: str, values: np.ndarray) -> None:
    chunk_rows = _CHUNK_BYTES // max(1, values[:1].nbytes)
    create_array(location, name, values.shape, values.dtype, chunk_rows)
    write_rows(open_array(location, name, writable=True), 0, values)


def write_rows(array: zarr.Array, lo: int, values: np.ndarray) -> None:
    # By default Zarr leaves out a chunk of zeros, which could not be told from a lost one.
    metadata: Any = array.metadata
    stores_zeros = zarr.AsyncArray(metadata, array.store_path, config={"write_empty_chunks": True})
    rows, typed = slice(lo, lo + len(values)), values.astype(array.dtype, copy=False)
    with_retries(partial(zarr.Array(stores_zeros).__setitem__, rows, typed))


def open_array(location: Location, name: str, *, writable: bool = False) -> zarr.Array:
    with location.failures("read"):
        content = location.read(f"{name}/{METADATA_KEY}")
        if content is None and not location.exists(METADATA_KEY):
            raise MissingPathError(
                f"This worker or process cannot see {location}; use a path on storage that "
                "every worker shares, and leave it in place while it is in use."
            )
        store = location.zarr_store(read_only=not writable)
    try:
        metadata = json.loads(content or b"")
        # Zarr would load any codec that the metadata names, and some codecs run code.
        if metadata["zarr_format"] != 3 or [c["name"] for c in metadata["codecs"]] != _CODEC_NAMES:
            raise ValueError("unexpected codecs")
        array = zarr.Array.from_dict(StorePath(store, name), metadata)
        if array.ndim == 0 or array.dtype.kind not in "biufc" or min(array.chunks) < 1:
            raise ValueError("unexpected shape or type")
    except Exception:
        raise damaged(location, f"{name}/{METADATA_KEY} is missing or altered") from None
    return array


def read_rows(location: Location, array: zarr.Array, lo: int, hi: int) -> np.ndarray:
    step = array.chunks[0]
    parts = [np.empty((0, *array.shape[1:]), array.dtype)]
    for index in range(lo // step, -(-hi // step)):
        key = f"{array.path}/{array.metadata.encode_chunk_key((index,) + (0,) * (array.ndim - 1))}"
        with location.failures("read"):
            if not location.exists(key):
                raise damaged(location, f"the chunk {key} is missing")
            rows = slice(max(lo, index * step), min(hi, (index + 1) * step))
            parts.append(with_retries(partial(_decode, location, array, rows, key)))
    return np.concatenate(parts)


def _decode(location: Location, array: zarr.Array, rows: slice, key: str) -> np.ndarray:
    try:
        return np.asarray(array[rows])
    except (ValueError, RuntimeError):
        raise damaged(location, f"the chunk {key} is corrupt") from None


def read_array(location: Location, name: str) -> np.ndarray:
    array = open_array(location, name)
    return read_rows(location, array, 0, array.shape[0])


def first_missing_row(location: Location, name: str) -> int | None:
    """The start of the first chunk of a one-dimensional array that was never written."""
    array = open_array(location, name)
    stored = set(location.names(f"{name}/c"))
    starts = range(0, array.shape[0], array.chunks[0])
    return next((lo for index, lo in enumerate(starts) if str(index) not in stored), None)
