"""Rows of a Zarr array, each chunk decoded once on the way through."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
from dask.task_spec import DataNode
from dask.utils import format_bytes

from dkmed.errors import StorageError
from dkmed.sources.base import Reader, Source
from dkmed.sources.memory import Excerpt
from dkmed.sources.shapes import check_real, matrix_shape
from dkmed.sources.zarr_packing import Packing
from dkmed.sources.zarr_store import StoreAddress
from dkmed.storage import Location, with_retries

# A call to Zarr costs about a millisecond, so small chunks are fetched several at a time.
READ_AHEAD_BYTES = 4 << 20
READ_AHEAD_CHUNKS = 256
_MANY_CHUNKS, _TINY_CHUNK_BYTES, _HUGE_BAND_BYTES = 10_000, 32 << 10, 256 << 20


class ZarrSource(Source):
    def __init__(self, address: StoreAddress, array: Any, allow_flat: bool):
        self.address = address
        self.path = array.path
        self.zarr_format = array.metadata.zarr_format
        self.stored_as = (array.shape, np.dtype(array.dtype))
        self.n_rows, self.n_columns = matrix_shape(array.shape, allow_flat)
        check_real(np.dtype(array.dtype))
        self.packing = Packing.of(array)
        self.dtype = self.packing.dtype if self.packing else np.dtype(array.dtype)

        chunk = _decoded_together(array)
        width = chunk[1] if array.ndim == 2 else 1
        chunks_across = -(-self.n_columns // width)
        band_bytes = chunk[0] * width * chunks_across * array.dtype.itemsize
        bands = min(READ_AHEAD_BYTES // max(band_bytes, 1), READ_AHEAD_CHUNKS // chunks_across)
        self.chunk_rows = max(chunk[0], 1)
        self.read_ahead_rows = self.chunk_rows * max(bands, 1)
        # Zarr holds the stored bytes and the decoded chunks while it fills the array it returns.
        self.chunk_bytes = 3 * band_bytes * max(bands, 1)

        self.slow_layout = None
        n_chunks = -(-self.n_rows // self.chunk_rows) * chunks_across
        if band_bytes > _HUGE_BAND_BYTES:
            self.slow_layout = f"must be decoded {format_bytes(band_bytes)} at a time"
        elif n_chunks > _MANY_CHUNKS and band_bytes < _TINY_CHUNK_BYTES * chunks_across:
            self.slow_layout = f"has {n_chunks:,} tiny chunks"

    def reader(self, lo: int, hi: int) -> Reader:
        array = self.address.reopen(self.path, self.zarr_format)
        if (array.shape, np.dtype(array.dtype)) != self.stored_as:
            raise self.address.location.unseen()
        return _BandReader(self, array, hi)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, self if self.address.is_shared else Excerpt(self, lo, hi))}


class _BandReader:
    """Keeps the rest of the last chunks that it decoded, for the next read."""

    def __init__(self, source: ZarrSource, array: Any, end: int):
        self.source, self.array, self.end = source, array, end
        self.band = np.empty((0, source.n_columns), array.dtype)
        self.band_lo = 0

    def read(self, lo: int, hi: int) -> np.ndarray:
        start = lo - self.band_lo if lo >= self.band_lo else len(self.band)
        rows = self.band[start : start + hi - lo]
        if len(rows) < hi - lo:
            kept = rows.copy()
            self.band = rows = kept  # frees the old band before the next one is decoded
            self.band_lo = lo
            self._advance(lo + len(kept), hi)
            rows = self.band[: hi - self.band_lo]
            if len(kept):
                rows = np.concatenate([kept, rows])
        return self.source.packing.unpack(rows) if self.source.packing else rows

    def _advance(self, lo: int, hi: int) -> None:
        source = self.source
        wanted = max(hi, lo - lo % source.chunk_rows + source.read_ahead_rows)
        stop = max(hi, min(wanted + -wanted % source.chunk_rows, self.end))
        band = read_rows(self.array, lo, stop, source.address.location)
        self.band, self.band_lo = band.reshape(stop - lo, source.n_columns), lo


class SparseZarrSource(Source):
    """AnnData's CSR matrix: a group of the flat arrays data, indices and indptr."""

    def __init__(self, address: StoreAddress, group: Any):
        self.is_shared = address.is_shared
        self.n_rows, self.n_columns = matrix_shape(tuple(group.attrs["shape"]))
        self.parts = [
            ZarrSource(address, group[name], True) for name in ("data", "indices", "indptr")
        ]
        self.dtype = self.parts[0].dtype
        values_per_row = max(1, self.parts[0].n_rows // max(self.n_rows, 1))
        self.chunk_rows = max(1, self.parts[0].chunk_rows // values_per_row)
        self.chunk_bytes = sum(part.chunk_bytes for part in self.parts)

    def reader(self, lo: int, hi: int) -> Reader:
        return _SparseReader(self)

    def graph(self, key: Hashable, lo: int, hi: int) -> dict[Hashable, Any]:
        return {key: DataNode(key, self if self.is_shared else Excerpt(self, lo, hi))}


class _SparseReader:
    def __init__(self, source: SparseZarrSource):
        self.n_columns = source.n_columns
        self.data, self.indices, self.indptr = (p.reader(0, p.n_rows) for p in source.parts)

    def read(self, lo: int, hi: int) -> np.ndarray:
        from scipy.sparse import csr_array

        starts = self.indptr.read(lo, hi + 1)[:, 0]
        first, last = int(starts[0]), int(starts[-1])
        values, columns = (part.read(first, last)[:, 0] for part in (self.data, self.indices))
        matrix = csr_array((values, columns, starts - first), shape=(hi - lo, self.n_columns))
        matrix.check_format()  # toarray trusts the indices, which come from a file
        return matrix.toarray()


def read_rows(array: Any, lo: int, hi: int, location: Location) -> np.ndarray:
    try:
        return with_retries(lambda: np.asarray(array[lo:hi]))
    except MemoryError:
        raise
    except Exception as error:
        raise StorageError(
            f"Cannot read {_name_failure(array, lo, hi)} of {location} "
            f"({location.describe(error)}): restore it if it is corrupt, or check the connection."
        ) from None


def _name_failure(array: Any, lo: int, hi: int) -> str:
    """Find the stored object at fault by reading them one by one."""
    unit = array.shards or array.chunks
    down = range(lo // unit[0], -(-hi // unit[0]))
    across = [range(-(-n // size)) for n, size in zip(array.shape[1:], unit[1:], strict=True)]
    for index in itertools.product(down, *across):
        first, last = max(lo, index[0] * unit[0]), min(hi, (index[0] + 1) * unit[0])
        columns = [slice(j * unit[1], (j + 1) * unit[1]) for j in index[1:]]
        try:
            array[(slice(first, last), *columns)]
        except Exception:
            key = f"{array.path}/{array.metadata.encode_chunk_key(index)}".lstrip("/")
            return f"chunk {key} (rows {first} to {last - 1})"
    return f"rows {lo} to {hi - 1}"


def _decoded_together(array: Any) -> tuple[int, ...]:
    # Zarr reads single chunks out of a shard only if no other codec wraps the shard.
    codecs = getattr(array.metadata, "codecs", ())
    if len(codecs) == 1:
        return array.chunks
    return array.metadata.chunk_grid.chunk_shape if codecs else array.chunks
