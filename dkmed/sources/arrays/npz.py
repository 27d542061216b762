"""The files of `scipy.sparse.save_npz` and `numpy.savez`."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from numpy.lib import format as npy_format

from dkmed.errors import StorageError, UserError
from dkmed.sources.arrays.csr import PARTS, CsrSource
from dkmed.sources.arrays.groups import Listed
from dkmed.sources.arrays.memory import open_sparse
from dkmed.sources.arrays.npy import open_npy, read_header
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.scratch import Spool, pages_of
from dkmed.sources.view import STEP_BYTES, View
from dkmed.storage import Pages


def open_npz(given: Files, options: ReadOptions) -> Any:
    pages = pages_of(given.files[0], options.scratch)
    unpacked = partial(_unpacked, pages, options.scratch)
    with _archive(pages) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not {"format", "shape"} <= {*names}:
            shapes = {name: read_header(archive.open(f"{name}.npy"))[0] for name in names}
            return Listed(given.label, shapes, unpacked)
        kind, sizes = (npy_format.read_array(archive.open(f"{n}.npy")) for n in ("format", "shape"))
        if kind.astype(str) == "csr":
            return CsrSource(given.label, tuple(map(int, sizes)), map(unpacked, PARTS))
        from scipy.sparse import load_npz

        with pages.open() as stream:
            matrix = load_npz(stream)  # any row may have entries anywhere in the file
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # converting it trusts the indices
        return View(open_sparse(matrix), in_memory=False)  # labels are lazy for every path


@contextmanager
def _archive(pages: Pages) -> Iterator[zipfile.ZipFile]:
    with pages.file.location.reading(), pages.open() as stream:
        try:
            yield zipfile.ZipFile(stream)
        except UserError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise StorageError(
                f"{pages.file} is not a whole sparse matrix or set of arrays ({error})",
                "write it again with scipy.sparse.save_npz or numpy.savez",
            ) from None


def _unpacked(pages: Pages, scratch: str | None, name: str) -> Any:
    """Into scratch, since a deflated array can be read only from its start."""
    with Spool(scratch) as spool, _archive(pages) as archive:
        member, label = archive.open(f"{name}.npy"), f"{pages.file}/{name}"
        while content := member.read(STEP_BYTES):
            spool.append(content)
        return open_npy(Files(label, [spool.finish(label)]))
