"""One array of a file from `numpy.savez`."""

import shutil
import zipfile
from dataclasses import dataclass, field
from typing import Any

from numpy.lib import format as npy_format

from dkmed.errors import MissingPathError
from dkmed.sources.base import Reader, Source
from dkmed.sources.converted import Draft
from dkmed.sources.groups import Container
from dkmed.sources.npy import NpySource
from dkmed.sources.request import Request
from dkmed.sources.scratch import REMEDY
from dkmed.storage import File


@dataclass
class _Member:
    name: str
    shape: tuple[int, ...]
    attrs: dict[str, Any] = field(default_factory=dict)


class _Members(dict[str, _Member]):
    """With `attrs`, as the groups of Zarr and HDF5 have."""

    attrs: Any = property(lambda _: {})


class _Unpacked(NpySource):
    def reader(self, lo: int, hi: int) -> Reader:
        try:
            return super().reader(lo, hi)
        except MissingPathError:
            raise MissingPathError(
                f"A worker cannot see the scratch copy of a .npz file: {REMEDY} that all share."
            ) from None


def open_member(file: File, archive: zipfile.ZipFile, request: Request) -> Source:
    def unpacked(member: _Member, allow_flat: bool) -> NpySource:
        draft = Draft(request.table.scratch)
        packed = archive.open(f"{member.name}.npy")
        with packed, draft.writing(), open(draft.path, "wb") as copy:
            shutil.copyfileobj(packed, copy, 1 << 20)
        return _Unpacked([draft.finish(f"{file}/{member.name}")], allow_flat, request)

    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    members = _Members({name: _Member(name, _shape(archive, name)) for name in names})
    return Container(file.location, "NumPy", dict.items, unpacked).open(members, request)


def _shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    with archive.open(f"{name}.npy") as member:
        if npy_format.read_magic(member) == (1, 0):
            return npy_format.read_array_header_1_0(member)[0]
        return npy_format.read_array_header_2_0(member)[0]
