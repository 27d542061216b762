"""A dataset that h5py reads itself: whatever is not known to lie plainly in its file."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.sources.arrays.bands import Band, BandSource
from dkmed.sources.arrays.conventions import Packing
from dkmed.sources.view import STEP_BYTES
from dkmed.storage import File, Pages


def import_h5py(label: object) -> Any:
    try:
        import h5py
    except ImportError:
        cause = f"{label} is an HDF5 or NetCDF-4 file, which takes h5py to read"
        raise InputError(cause, "run `pip install h5py`") from None
    return h5py


@contextmanager
def opened_root(file: File) -> Iterator[Any]:
    location = file.location
    with location.reading(), ExitStack() as stack:
        stream = location.path if location.is_local else stack.enter_context(Pages(file).open())
        yield stack.enter_context(import_h5py(location).File(stream, "r"))


class SlicedSource(BandSource):
    """With no `file` to open again, as in memory, only this process can read it."""

    def __init__(self, file: File | None, dataset: Any, stored: np.dtype, packing: Packing | None):
        super().__init__(dataset.shape, stored, packing)
        self.file, self.name, self.is_shared = file, dataset.name, file is not None
        self.dataset = None if file else dataset
        self.chunk_rows = rows = (dataset.chunks or (1,))[0]
        self.step = max(1, STEP_BYTES // self.stored_row_bytes // rows) * rows
        self.chunk_bytes = 2 * (min(self.step, self.n_rows) + rows) * self.stored_row_bytes

    def bands(self, lo: int, hi: int) -> Iterator[Band]:
        for first in range(lo - lo % self.chunk_rows, hi, self.step):
            last = min(first + self.step, hi)
            yield Band(first, last, [self._slice(slice(first, last)).reshape(last - first, -1)])

    def _slice(self, rows: slice) -> np.ndarray:
        with ExitStack() as stack:
            dataset: Any = self.dataset
            if self.file:
                self.file.check_seen()
                dataset = stack.enter_context(opened_root(self.file))[self.name]
            elif not dataset.id.valid:
                cause = "The HDF5 file was closed while in use"
                raise InputError(cause, "keep it open, or pass its path")
            return (dataset.asstr("utf-8") if self.stored.kind == "T" else dataset)[rows]
