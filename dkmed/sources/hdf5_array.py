"""Rows of an HDF5 dataset.

h5py tells the driver where the bytes lie, and workers fetch them by range. So they need no
metadata from the file, and do not queue for the one lock that h5py holds in each call.
"""

import copy
import operator
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.bands import Band, BandSource
from dkmed.sources.base import Reader
from dkmed.sources.chunked import ChunkedSource, Chunks, Index
from dkmed.sources.packing import Packing
from dkmed.storage import ABSENT, Bytes, File, Span, ranges

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_FIRST_PLUGIN, _BITSHUFFLE = 256, 32008
_STEP_BYTES = 4 << 20

Filter = tuple[int, int, tuple[int, ...]]  # its number, flags and settings


class ChunkedHdf5Source(ChunkedSource):
    def __init__(self, file: File, dataset: Any, packing: Packing | None, allow_flat: bool):
        super().__init__(dataset.shape, dataset.dtype, packing, allow_flat)
        self.file, self.location, self.name = file, file.location, dataset.name
        self.chunk, self.fill = dataset.chunks, dataset.fillvalue
        settings = dataset.id.get_create_plist()
        self.filters = [settings.get_filter(i)[:3] for i in range(settings.get_nfilters())]
        self.is_plain = {number for number, _, _ in self.filters} <= {_DEFLATE, _SHUFFLE}
        self._require_filters()
        spare_copies = len(self.filters) - 1 if self.is_plain else 3
        self.lay_out(self.chunk, self.location.is_local, spare_copies)
        # For each chunk its offset, its size, and a bit for each filter that it skipped.
        self.places = np.zeros((self.down, *self.grid, 3), np.int64)
        self.first_band = 0
        dataset.id.chunk_iter(self._note)
        if any(number >= _FIRST_PLUGIN for number, _, _ in self.filters):
            self._check_plugins(dataset)

    def _check_plugins(self, dataset: Any) -> None:
        """A plugin may rewrite its settings for a new dataset, and then decode it otherwise."""
        for index in map(tuple, np.argwhere(self.places[..., 1])[:1].tolist()):
            limits = [slice(at * n, (at + 1) * n) for at, n in zip(index, self.chunk, strict=False)]
            expected = dataset[tuple(limits)]
            found = self._decode(self, self.fetch([index])[0], index).reshape(self.chunk)
            if found[tuple(map(slice, expected.shape))].tobytes() != expected.tobytes():
                raise InputError(
                    f"{self.location} has an HDF5 filter whose chunks dkmed cannot decode one by "
                    "one: write it with gzip, or pass the dataset as a Dask array."
                )

    def _note(self, chunk: Any) -> None:
        index = tuple(map(operator.floordiv, (*chunk.chunk_offset, 0), self.chunk_shape))
        if all(map(operator.lt, index, self.places.shape)):
            self.places[index] = chunk.byte_offset, chunk.size, chunk.filter_mask

    def reader(self, lo: int, hi: int) -> Reader:
        self.file.check_seen()
        return super().reader(lo, hi)

    def part(self, lo: int, hi: int) -> BandSource:
        part, bands = copy.copy(self), self.bands_of(lo, hi)
        part.places = self.places[bands.start - self.first_band : bands.stop - self.first_band]
        part.first_band, part.known_rows = bands.start, range(lo, hi)
        return part

    def open_chunks(self) -> Chunks:
        self._require_filters()
        return self

    def chunk_name(self, index: Index) -> str:
        return f"a chunk of {self.name}"

    def fetch(self, indices: list[Index]) -> list[Any]:
        places = [self.places[i - self.first_band, *rest].tolist() for i, *rest in indices]
        spans = [Span(self.location, start, start + size) for start, size, _ in places if size]
        answers, found = iter(ranges.try_fetch(spans)), []
        for _, size, skipped in places:
            answer = next(answers) if size else None
            if isinstance(answer, ABSENT):
                raise self.location.unseen()
            found.append((answer, skipped) if isinstance(answer, Bytes) else answer)
        return found

    def decode(self, stored: tuple[Bytes, int]) -> np.ndarray:
        content: Any = stored[0]
        filters = [one for i, one in enumerate(self.filters) if not stored[1] >> i & 1]
        if not self.is_plain:
            return self._through_h5py(content, filters)
        for number, _, _ in reversed(filters):
            if number == _DEFLATE:
                content = zlib.decompress(content, bufsize=self.one_chunk)
            else:
                content = _unshuffle(content, self.stored.itemsize)
        return np.frombuffer(content, self.stored)

    def _through_h5py(self, content: Bytes, filters: list[Filter]) -> np.ndarray:
        """Read the chunk as the only one of a dataset in memory."""
        import h5py

        settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings.set_chunk(self.chunk)
        for number, flags, values in filters:
            # Bitshuffle puts three values of its own before those that it is given.
            settings.set_filter(number, flags, values[3:] if number == _BITSHUFFLE else values)
        with h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False) as file:
            dataset = file.create_dataset(
                "chunk", self.chunk, self.stored, dcpl=settings, fillvalue=self.fill
            )
            dataset.id.write_direct_chunk((0,) * len(self.chunk), content)
            return dataset[...]

    def _require_filters(self) -> None:
        if self.is_plain:
            return
        h5py = import_h5py(self.location)
        for number, _, _ in self.filters:
            if not h5py.h5z.filter_avail(number):
                with suppress(ImportError):
                    import hdf5plugin  # noqa: F401  (it registers its filters)
            if not h5py.h5z.filter_avail(number):
                raise InputError(
                    f"{self.location} is compressed with HDF5 filter {number}, which h5py lacks: "
                    "install hdf5plugin wherever dkmed runs."
                )


class SlicedSource(BandSource):
    """What only this process can read, by slicing it: a dataset that is in memory or writable."""

    is_shared = False

    def __init__(self, array: Any, packing: Packing | None, allow_flat: bool):
        super().__init__(array.shape, array.dtype, packing, allow_flat)
        self.array = array
        self.chunk_rows = (getattr(array, "chunks", None) or (1,))[0]
        self.step = (
            max(1, _STEP_BYTES // self.stored_row_bytes // self.chunk_rows) * self.chunk_rows
        )
        self.chunk_bytes = (
            min(self.step, self.n_rows) + 2 * self.chunk_rows
        ) * self.stored_row_bytes

    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        if not isinstance(self.array, np.ndarray) and not self.array.id.valid:
            raise InputError(
                "The HDF5 file was closed while in use: keep it open, or pass its path."
            )
        for first in range(lo - lo % self.chunk_rows, hi, self.step):
            last = min(first + self.step, hi)
            yield Band(first, last, [self.array[first:last].reshape(last - first, -1)])


def import_h5py(label: object) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{label} is an HDF5 or NetCDF-4 file, which takes h5py to read: run "
            "`pip install h5py`."
        ) from None
    return h5py


def _unshuffle(content: Bytes, itemsize: int) -> np.ndarray:
    planes = np.frombuffer(content, np.uint8).reshape(itemsize, -1)
    return np.stack(list(planes), axis=1)  # plane by plane, which is faster than a transpose
