"""NumPy's .npy files, alone or many in a row."""

import io
import math
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import InputError, StorageError
from dkmed.sources.arrays.flat import FlatSource, Stretch
from dkmed.sources.formats import Files
from dkmed.sources.shapes import check_stored, matrix_shape
from dkmed.storage import File, Pages


def open_npy(given: Files, _: Any = None) -> FlatSource:
    headers = [_stretch_of(file) for file in given.files]
    first, shape, dtype = headers[0]
    for stretch, other_shape, other_dtype in headers:
        if (other_shape or (1,), other_dtype) != (shape or (1,), dtype):
            width, other = (" × ".join(f"{n:,}" for n in s or (1,)) for s in (shape, other_shape))
            raise InputError(
                f"{stretch.file} has {other} column(s) of {other_dtype}, but {first.file} has "
                f"{width} of {dtype}",
                "give files of one width and one type",
            )
        if len(shape) > 1 and min(shape) > 1 and stretch.by_column != first.by_column:
            raise InputError(
                f"Only one of {stretch.file} and {first.file} has Fortran order", "save both alike"
            )
    return FlatSource([stretch for stretch, _, _ in headers], shape, dtype)


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is stored by column, and the type. Raises ValueError."""
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)


def _stretch_of(file: File) -> tuple[Stretch, tuple[int, ...], np.dtype]:
    # A header ends in a newline, and is nearly always among the bytes that were seen.
    is_seen = b"\n" in file.head[12:]
    with (
        file.location.reading(),
        io.BytesIO(file.head) if is_seen else Pages(file).open() as stream,
    ):
        try:
            (shape, by_column, dtype), offset = read_header(stream), stream.tell()
        except ValueError:
            raise InputError(f"{file} is not a .npy file", "write it with numpy.save") from None
    try:
        check_stored(dtype)
        matrix_shape(shape)
    except InputError as error:
        raise error.under(str(file)) from None
    if file.size is not None and file.size < offset + math.prod(shape) * dtype.itemsize:
        raise StorageError(f"{file} is too short for its shape {shape}", "copy it again")
    return Stretch(file, offset, shape[0], by_column), shape[1:], dtype
