"""NumPy's .npy files, alone or many in a row."""

import io
from collections.abc import Sequence

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import InputError, StorageError
from dkmed.sources.flat import FlatSource, Stretch
from dkmed.sources.shapes import check_real, matrix_shape
from dkmed.storage import File, Pages


class NpySource(FlatSource):
    def __init__(self, files: Sequence[File], allow_flat: bool):
        headers = [_read_header(file, allow_flat) for file in files]
        _, width, dtype = headers[0]
        for stretch, other_width, other_dtype in headers:
            if (other_width, other_dtype) != (width, dtype):
                raise InputError(
                    f"{stretch.file} has {other_width:,} column(s) of {other_dtype}, but "
                    f"{files[0]} has {width:,} of {dtype}: give files of one width and one type."
                )
        super().__init__([stretch for stretch, _, _ in headers], (width,), dtype, allow_flat)


def _read_header(file: File, allow_flat: bool) -> tuple[Stretch, int, np.dtype]:
    # A header ends in a newline, and is nearly always among the bytes that were seen.
    is_seen = b"\n" in file.head[12:]
    with (
        file.location.reading(),
        io.BytesIO(file.head) if is_seen else Pages(file).open() as stream,
    ):
        try:
            if npy_format.read_magic(stream) == (1, 0):
                shape, by_column, dtype = npy_format.read_array_header_1_0(stream)
            else:
                shape, by_column, dtype = npy_format.read_array_header_2_0(stream)
        except ValueError:
            raise InputError(f"{file} is not a .npy file: write it with numpy.save.") from None
        offset = stream.tell()
    try:
        check_real(dtype)
        n_rows, width = matrix_shape(shape, allow_flat)
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')} ({file}).") from None
    if file.size is not None and file.size < offset + n_rows * width * dtype.itemsize:
        raise StorageError(f"{file} is too short for its shape {shape}: copy it again.")
    return Stretch(file, offset, n_rows, by_column), width, dtype
