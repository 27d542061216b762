"""The chunks of an HDF5 dataset.

h5py tells the driver where the bytes lie, and workers fetch them by range. So they need no
metadata from the file, and do not queue for the one lock that h5py holds in each call.
"""

import copy
import operator
import uuid
import zlib
from contextlib import suppress
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.arrays.bands import BandSource
from dkmed.sources.arrays.chunked import ChunkedSource, Chunks, Index
from dkmed.sources.arrays.conventions import Packing
from dkmed.sources.arrays.hdf5.sliced import import_h5py
from dkmed.sources.base import Reader
from dkmed.storage import ABSENT, Bytes, File, Location, Span, ranges

_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_FIRST_PLUGIN, _BITSHUFFLE = 256, 32008
_NEW_INDEXES = 3  # the version of the superblock from which chunks have more than one kind of index

Filter = tuple[int, int, tuple[int, ...]]  # its number, flags and settings


class Unexpected(Exception):
    """The dataset is not laid out as this module takes it to be, so h5py must read it."""


class ChunkedHdf5Source(ChunkedSource):
    def __init__(self, file: File, dataset: Any, packing: Packing | None):
        super().__init__(dataset.shape, dataset.dtype, packing)
        self.file, self.location, self.name = file, file.location, dataset.name
        self.chunk, self.fill, self.filters = dataset.chunks, dataset.fillvalue, filters_of(dataset)
        self.is_plain = {number for number, _, _ in self.filters} <= {_DEFLATE, _SHUFFLE}
        spare_copies = len(self.filters) - 1 if self.is_plain else 3
        self.lay_out(self.chunk, self.location.is_local, spare_copies)
        # For each chunk its offset, its size, and a bit for each filter that it skipped.
        self.places = np.zeros((self.down, *self.grid, 3), np.int64)
        self.first_band, settings = 0, dataset.file.id.get_create_plist()
        is_new = settings.get_version()[0] >= _NEW_INDEXES
        # There HDF5 gives false offsets, which may all be in range.
        if is_new and dataset.maxshape.count(None) == 1 and dataset.maxshape[0] is not None:
            raise Unexpected
        if dataset.id.chunk_iter(self._note):
            raise Unexpected
        has_plugin = any(number >= _FIRST_PLUGIN for number, _, _ in self.filters)
        if self.location.is_local or is_new or has_plugin or settings.get_userblock():
            self._compare(dataset)

    def _note(self, chunk: Any) -> bool | None:
        """True, which ends the walk, for a chunk that has no free place in the grid."""
        index, rest = zip(*map(divmod, (*chunk.chunk_offset, 0), self.chunk_shape), strict=True)
        if (
            any(rest)
            or not all(map(operator.lt, index, self.places.shape))
            or self.places[index][1]
        ):
            return True
        self.places[index] = chunk.byte_offset, chunk.size, chunk.filter_mask
        return None

    def _compare(self, dataset: Any) -> None:
        """The last stored chunk and the first absent one, with what h5py makes of them."""
        sizes = self.places[..., 1]
        for index in map(tuple, [*np.argwhere(sizes)[-1:], *np.argwhere(sizes == 0)[:1]]):
            limits = [slice(at * n, (at + 1) * n) for at, n in zip(index, self.chunk, strict=False)]
            try:
                expected = dataset[tuple(limits)]
                found = self._decode(self, self.fetch([index])[0], index).reshape(self.chunk)
            except OSError:
                raise Unexpected from None
            if found[tuple(map(slice, expected.shape))].tobytes() != expected.tobytes():
                raise Unexpected

    def reader(self, lo: int, hi: int) -> Reader:
        self.file.check_seen()
        return super().reader(lo, hi)

    def part(self, lo: int, hi: int) -> BandSource:
        part, bands = copy.copy(self), self.bands_of(lo, hi)
        part.places = self.places[bands.start - self.first_band : bands.stop - self.first_band]
        part.first_band, part.known_rows = bands.start, range(lo, hi)
        return part

    def open_chunks(self) -> Chunks:
        if not self.is_plain:
            require_filters(self.filters, self.location)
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


def filters_of(dataset: Any) -> list[Filter]:
    settings = dataset.id.get_create_plist()
    return [settings.get_filter(i)[:3] for i in range(settings.get_nfilters())]


def require_filters(filters: list[Filter], location: Location) -> None:
    h5py = import_h5py(location)
    for number, _, _ in filters:
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (it registers its filters)
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{location} is compressed with HDF5 filter {number}, which h5py lacks",
                "install hdf5plugin wherever dkmed runs",
            )


def _unshuffle(content: Bytes, itemsize: int) -> np.ndarray:
    planes = np.frombuffer(content, np.uint8).reshape(itemsize, -1)
    return np.stack(list(planes), axis=1)  # plane by plane, which is faster than a transpose
