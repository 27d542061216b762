"""NumPy's .npy files, alone or many in a row."""

import io
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import InputError, StorageError
from dkmed.sources.flat import FlatSource, Stretch
from dkmed.sources.request import Request
from dkmed.sources.shapes import check_real, flattened, matrix_shape
from dkmed.storage import File, Pages


class NpySource(FlatSource):
    def __init__(self, files: Sequence[File], allow_flat: bool, request: Request | None = None):
        headers = [_read_header(file, allow_flat, request or Request()) for file in files]
        first, shape, dtype = headers[0]
        for stretch, other_shape, other_dtype in headers:
            if (other_shape, other_dtype) != (shape, dtype):
                width, other = (" × ".join(f"{n:,}" for n in s) for s in (shape, other_shape))
                raise InputError(
                    f"{stretch.file} has {other} column(s) of {other_dtype}, but "
                    f"{files[0]} has {width} of {dtype}: give files of one width and one type."
                )
            if min(shape) > 1 and len(shape) > 1 and stretch.by_column != first.by_column:
                raise InputError(
                    f"Only one of {stretch.file} and {files[0]} has Fortran order: save both alike."
                )
        super().__init__([stretch for stretch, _, _ in headers], shape, dtype, allow_flat)
        self.row_order = "F" if first.by_column else "C"


def _read_header(
    file: File, allow_flat: bool, request: Request
) -> tuple[Stretch, tuple[int, ...], np.dtype]:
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
        request.check_cube(shape)
        matrix_shape(flattened(shape), allow_flat)
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')} ({file}).") from None
    if file.size is not None and file.size < offset + math.prod(shape) * dtype.itemsize:
        raise StorageError(f"{file} is too short for its shape {shape}: copy it again.")
    return Stretch(file, offset, shape[0], by_column), shape[1:] or (1,), dtype
