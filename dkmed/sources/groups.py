"""Find the array that the user means, in a Zarr or HDF5 group that may hold many."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from dkmed.errors import InputError, keyword
from dkmed.sources.bands import BandSource
from dkmed.sources.base import Source
from dkmed.sources.chunked import ChunkedSource
from dkmed.sources.csr import CsrSource
from dkmed.sources.request import Request
from dkmed.storage import Location

_MOST_LISTED = 20


@dataclass(frozen=True)
class Container:
    """Arrays and groups of both libraries have `attrs`; arrays have `shape`, and groups `get`."""

    location: Location
    format_name: str
    members: Callable[[Any], Iterable[tuple[str, Any]]]
    open_array: Callable[[Any, bool], BandSource]  # of an array, and whether it may be flat

    def open(self, node: Any, request: Request) -> Source:
        if not _is_matrix(node):
            node = self._pick(node, request)
        elif request.table.array is not None:
            raise InputError(f"{self.location} is a single array: leave out {keyword('array')}.")
        if _encoding(node) == "csc_matrix":
            raise InputError(
                f"The sparse matrix in {self.location} is stored by column, so its rows cannot be "
                "streamed: write it again after `adata.X = adata.X.tocsr()`."
            )
        if _encoding(node) == "csr_matrix":
            parts = [self.open_array(node[name], True) for name in ("data", "indices", "indptr")]
            return CsrSource(str(self.location), _shape(node), parts)
        request.check_cube(_shape(node))
        source = self.open_array(node, request.allow_flat)
        if isinstance(source, ChunkedSource) and (fault := source.slow_layout()):
            request.tell(
                f"{self.location} {fault}: chunks of whole rows, of 1 to 16 MB each, would be read "
                "faster."
            )
        return source

    def _pick(self, group: Any, request: Request) -> Any:
        wanted = request.table.array
        is_anndata = _encoding(group) == "anndata" and not request.allow_flat
        if wanted is not None or is_anndata:
            node = group.get((wanted or "X").strip("/"))
            if node is not None and _is_matrix(node):
                if wanted is None:
                    request.tell(f"Using the array 'X' of {self.location}.")
                return node
        arrays = dict(sorted(self._arrays_in(group), key=lambda item: item[0]))
        ranks = (1, 2) if request.allow_flat else (2, 3) if request.allow_cubes else (2,)
        usable = [name for name, node in arrays.items() if len(_shape(node)) in ranks]
        if wanted is None and len(usable) == 1:
            request.tell(f"Using the array {usable[0]!r} of {self.location}.")
            return arrays[usable[0]]
        names = usable or list(arrays)
        listed = ", ".join(f"{name} {_shape(arrays[name])}" for name in names[:_MOST_LISTED])
        listed += ", ..." if len(names) > _MOST_LISTED else ""
        if not names:
            raise InputError(
                f"No array can be listed in the {self.format_name} group {self.location}: give its "
                "path."
            )
        problem = f"is a group of {self.format_name} arrays"
        raise InputError(
            f"{self.location} {problem if wanted is None else f'has no array {wanted!r}'}: pick "
            f"one of {listed} "
            + ("instead." if wanted else f"with {keyword('array')}, or add /NAME to the path.")
        )

    def _arrays_in(self, group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
        for name, node in self.members(group):
            if _is_matrix(node):
                yield prefix + name, node
            else:
                yield from self._arrays_in(node, f"{prefix}{name}/")


def _encoding(node: Any) -> str:
    """What AnnData says that a group stands for."""
    encoding = node.attrs.get("encoding-type", "")
    return encoding.decode() if isinstance(encoding, bytes) else str(encoding)


def _is_matrix(node: Any) -> bool:
    return hasattr(node, "shape") or _encoding(node) in ("csr_matrix", "csc_matrix")


def _shape(node: Any) -> tuple[int, ...]:
    return tuple(map(int, (node.shape or ()) if hasattr(node, "shape") else node.attrs["shape"]))
