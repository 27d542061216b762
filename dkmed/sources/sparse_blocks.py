"""A Dask array whose blocks are SciPy's sparse matrices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy import sparse

from dkmed.errors import InputError
from dkmed.sources.collection import TASK_BYTES, Bands, CollectionSource
from dkmed.sources.entries import sparse_shape
from dkmed.sources.memory import SparseSource, as_csr
from dkmed.sources.shapes import check_real


class SparseBlocks(CollectionSource):
    is_sparse = True

    def __init__(self, array: Any):
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()  # it works in place
        _, n_columns = sparse_shape(array.shape)
        check_real(array.dtype)
        (lean,) = dask.optimize(array)
        bands = Bands(lean, lean.__dask_keys__(), array)
        super().__init__(bands, lean.chunks[0], _band_rows, n_columns, array.dtype)

    def sparse_chunk_bytes(self) -> int:
        band = self.chunk_rows * self.sparse_row_bytes
        return 2 * min(max(TASK_BYTES, 2 * band) + band, self.n_rows * self.sparse_row_bytes)

    def reader(self, lo: int, hi: int) -> Any:
        return _ComputingReader(self)

    def job(self, lo: int, hi: int) -> tuple[range, Callable[..., SparseSource]]:
        bands = super().job(lo, hi)[0]
        starts = [int(self.starts[band]) for band in bands]
        return bands, partial(_join, starts, lo, hi, self.n_columns, self.dtype)


class _ComputingReader:
    """Computes to the end of a band, so that ascending reads make each band about once."""

    def __init__(self, source: SparseBlocks):
        self.source, self.held = source, _join([], 0, 0, source.n_columns, source.dtype, [])

    def read(self, lo: int, hi: int) -> np.ndarray:
        return self.read_sparse(lo, hi).toarray()

    def read_sparse(self, lo: int, hi: int) -> Any:
        source, first = self.source, self.held.first_row
        if lo < hi and not first <= lo < hi <= first + self.held.n_rows:
            (self.held,) = source.bands.compute([source.job(lo, source.chunk_around(hi - 1)[1])])
        return self.held.read_sparse(lo, hi)


def _band_rows(parts: list[Any], lo: int, hi: int) -> Any:
    return sparse.hstack([as_csr(part)[lo:hi] for part in parts], format="csr")


def _join(
    starts: list[int], lo: int, hi: int, n_columns: int, dtype: np.dtype, bands: list[list[Any]]
) -> SparseSource:
    pieces = [
        _band_rows(parts, max(lo - start, 0), hi - start)
        for start, parts in zip(starts, bands, strict=True)
    ]
    if sum(piece.shape[0] for piece in pieces) != hi - lo:
        raise InputError(
            "The Dask collection does not give the rows that it declared, or gives others each "
            "time: correct its chunks, or persist it first."
        )
    empty = sparse.csr_array((0, n_columns), dtype=dtype)
    return SparseSource(sparse.vstack([empty, *pieces], format="csr", dtype=dtype), lo)
