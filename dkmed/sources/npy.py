"""NumPy's .npy files."""

from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import InputError, StorageError
from dkmed.sources.base import Reader, Source
from dkmed.sources.shapes import check_real, matrix_shape
from dkmed.storage import Location, with_retries


class NpySource(Source):
    """Each read takes its own bytes alone: pages of a lasting map would count as our memory."""

    def __init__(self, location: Location, allow_flat: bool):
        self.location = location
        with location.reading(), location.open() as file:
            self.header = self._read_header(file)
            self.start = file.tell()
            size = file.seek(0, 2)
        shape, self.by_column, self.dtype = self.header
        check_real(self.dtype)
        self.n_rows, self.n_columns = matrix_shape(shape, allow_flat)
        if size < self.start + self.n_rows * self.n_columns * self.dtype.itemsize:
            raise StorageError(f"{location} is too short for its shape {shape}: copy it again.")

    def reader(self, lo: int, hi: int) -> Reader:
        with self.location.reading():
            try:
                with self.location.open() as file:
                    unchanged = self._read_header(file) == self.header
            except (FileNotFoundError, InputError):
                unchanged = False
        if not unchanged:
            raise self.location.unseen()
        return self

    def read(self, lo: int, hi: int) -> np.ndarray:
        with self.location.reading():
            return with_retries(lambda: self._read(lo, hi))

    def _read(self, lo: int, hi: int) -> np.ndarray:
        rows = np.empty((hi - lo, self.n_columns), self.dtype, "F" if self.by_column else "C")
        if self.by_column:
            runs = [(j * self.n_rows + lo, rows[:, j]) for j in range(self.n_columns)]
        else:
            runs = [(lo * self.n_columns, rows.reshape(-1))]
        with self.location.open() as file:
            for first_value, run in runs:
                file.seek(self.start + first_value * self.dtype.itemsize)
                if file.readinto(run.view(np.uint8).data) != run.nbytes:  # type: ignore[attr-defined]
                    raise OSError("the file ends early")
        return rows

    def _read_header(self, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
        try:
            if npy_format.read_magic(file) == (1, 0):
                return npy_format.read_array_header_1_0(file)
            return npy_format.read_array_header_2_0(file)
        except ValueError:
            raise InputError(
                f"{self.location} is not a .npy file: write it with numpy.save."
            ) from None
