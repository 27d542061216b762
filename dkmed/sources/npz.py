"""The files of `scipy.sparse.save_npz` and `numpy.savez`."""

import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from dkmed.errors import StorageError, UserError
from dkmed.sources.base import Source
from dkmed.sources.converted import opened
from dkmed.sources.converted.npz_arrays import open_member
from dkmed.sources.csr import CsrSource
from dkmed.sources.entries import sparse_shape
from dkmed.sources.memory import open_sparse
from dkmed.sources.request import Request
from dkmed.sources.shapes import check_real
from dkmed.sources.tables.matrix import ScratchMatrix
from dkmed.storage import File

_STEP_ITEMS = 1 << 19


def open_npz(file: File, request: Request) -> Source:
    with opened(file, request.table.scratch) as stream:
        try:
            return _open(file, stream, request)
        except UserError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise StorageError(
                f"{file} is not a whole sparse matrix or set of arrays ({error}): write it again "
                "with scipy.sparse.save_npz or numpy.savez."
            ) from None


def _open(file: File, stream: IO[bytes], request: Request) -> Source:
    scratch = request.table.scratch
    with zipfile.ZipFile(stream) as archive:
        if not {"format.npy", "shape.npy"} <= {*archive.namelist()}:
            return open_member(file, archive, request)
        kind, sizes = (npy_format.read_array(archive.open(f"{n}.npy")) for n in ("format", "shape"))
        shape = sparse_shape(tuple(map(int, sizes)))
        if kind.astype(str) == "csr":
            names = ("data", "indices", "indptr")
            parts = [_unpacked(archive.open(f"{name}.npy"), scratch) for name in names]
            return CsrSource(str(file), shape, parts)
    from scipy.sparse import load_npz

    stream.seek(0)
    matrix = load_npz(stream)  # any row may have entries anywhere in the file
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # converting it trusts the indices
    source = open_sparse(matrix)
    source.in_memory = False  # labels are lazy for every path
    return source


def _unpacked(member: IO[bytes], scratch: str | None) -> Any:
    """A flat array as a scratch file, since a deflated one can be read only from its start."""
    is_first = npy_format.read_magic(member) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
    dtype = read_header(member)[2]
    check_real(dtype)
    matrix = ScratchMatrix(scratch, 1, dtype)
    while content := member.read(_STEP_ITEMS * dtype.itemsize):
        matrix.append(np.frombuffer(content, dtype))
    return matrix.finish({})
