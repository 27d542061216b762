"""The arrays with one entry per row, which workers write and read a chunk at a time."""

import secrets
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from dkmed.errors import InputError
from dkmed.results.store.arrays import open_array, read_rows, write_rows
from dkmed.results.store.header import damaged
from dkmed.storage import Location

if TYPE_CHECKING:
    import dask.array

COLUMN_TYPES: dict[str, np.dtype] = {
    "labels": np.dtype(np.int32),
    "distances": np.dtype(np.float64),
}


@dataclass(frozen=True)
class Column:
    """It is reopened for every use: an open Zarr array reads zeros where its path is absent."""

    location: Location
    name: str
    n_rows: int
    digest: str  # of the store that it belongs to

    ndim = 1

    @property
    def shape(self) -> tuple[int]:
        return (self.n_rows,)

    @property
    def dtype(self) -> np.dtype:
        return COLUMN_TYPES[self.name]

    def open(self, *, writable: bool = False) -> zarr.Array:
        array = open_array(self.location, self.name, writable=writable)
        if array.attrs.get("digest") != self.digest:
            raise InputError(
                f"The {self.name} in {self.location} belong to another run, which has "
                "replaced this one's; load the result again, or give each run its own path."
            )
        if array.shape != self.shape or array.dtype != self.dtype:
            raise damaged(self.location, f"{self.name} has the wrong shape or type")
        return array

    def write(self, lo: int, values: np.ndarray) -> None:
        array = self.open(writable=True)
        step, hi = array.chunks[0], lo + len(values)
        # Two tasks that shared a chunk would lose each other's rows.
        if lo % step or not 0 <= lo <= hi <= self.n_rows or (hi % step and hi != self.n_rows):
            raise ValueError(f"rows {lo} to {hi} are not whole chunks of {step} rows")
        with self.location.failures("write"):
            write_rows(array, lo, np.asarray(values))

    def __getitem__(self, index: Any) -> Any:
        (selection,) = index if isinstance(index, tuple) else (index,)
        rows = range(self.n_rows)[selection]
        if isinstance(rows, int):
            return read_rows(self.location, self.open(), rows, rows + 1)[0]
        if not rows:
            return np.empty(0, self.dtype)
        lo, last = sorted((rows[0], rows[-1]))
        return read_rows(self.location, self.open(), lo, last + 1)[:: rows.step]

    def lazy(self) -> "dask.array.Array":
        import dask.array

        return dask.array.from_array(
            self,
            chunks=self.open().chunks,
            name=f"dkmed-{self.name}-{secrets.token_hex(16)}",
            fancy=False,
            meta=np.empty(0, self.dtype),
        )


@dataclass(frozen=True)
class LabelSink:
    """Where workers put the labels. It is small, and it can be pickled."""

    columns: tuple[Column, ...]
    n_rows: int
    chunk_rows: int

    def write(self, lo: int, labels: np.ndarray, distances: np.ndarray | None = None) -> None:
        """Store whole chunks from row `lo` on. A result keeps no distances and ignores them."""
        for column in self.columns:
            values = labels if column.name == "labels" else distances
            if values is None or len(values) != len(labels):
                raise ValueError("this store needs a distance for every label")
            column.write(lo, values)
