"""Find the array that the user means, in a group that may hold many."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from dkmed.errors import InputError
from dkmed.messages import keyword, listed, tell
from dkmed.sources.arrays.chunked import ChunkedSource
from dkmed.sources.arrays.csr import PARTS, CsrSource
from dkmed.sources.base import Names, Source
from dkmed.storage import Location

PER_CELL = r"(?:raw/X|X|(?:layers|obsm|obsp|obs)/[^/]+)"  # AnnData's arrays with a row for each
_FIRST_NAMES = 16  # with the last, enough to know the positions that AnnData puts in for names

Shapes = dict[str, tuple[int, ...]]


class Group(ABC):
    """Arrays by their paths. It may also be a lone array, whose path is empty."""

    label: str
    format_name = ""
    default = ""  # the array to take if none is named

    @abstractmethod
    def has(self, path: str) -> bool: ...

    @abstractmethod
    def shapes(self) -> Shapes:
        """Of all its arrays, which may be slow to list."""

    @abstractmethod
    def open(self, path: str) -> tuple[Any, Names | None]:
        """Anything that `open_container` takes, and the names of its rows."""

    def pick(self, wanted: str | None, ranks: tuple[int, ...]) -> tuple[Any, Names | None]:
        wanted = "" if self.has("") else (wanted or "").strip("/")
        if self.has(wanted):
            return self.open(wanted)
        if not wanted and self.default and self.has(self.default):
            usable = [self.default]
        else:
            shapes = dict(sorted(self.shapes().items()))
            below = [name for name in shapes if not wanted or name.startswith(f"{wanted}/")]
            usable = [name for name in below if len(shapes[name]) in ranks or len(below) == 1]
        if len(usable) == 1:
            tell(f"Using the array {usable[0]!r} of {self.label}.")
            return self.open(usable[0])
        if not shapes:
            cause = f"No array can be listed in the {self.format_name}group {self.label}"
            raise InputError(cause, "give its path")
        names = usable or [name for name in shapes if len(shapes[name]) in ranks] or list(shapes)
        choices = f"pick one of {listed([f'{name} {shapes[name]}' for name in names])}"
        if wanted:
            raise InputError(f"{self.label} has no array {wanted!r}", f"{choices} instead")
        raise InputError(
            f"{self.label} is a group of {self.format_name}arrays",
            f"{choices} with {keyword('array')}, or add /NAME to the path",
        )


@dataclass
class Listed(Group):
    """One whose arrays are all known."""

    label: str
    known: Shapes
    get: Callable[[str], Any]
    names: Names | None = None  # of a lone array's rows, or of AnnData's cells
    default: str = ""

    def has(self, path: str) -> bool:
        return path in self.known

    def shapes(self) -> Shapes:
        return self.known

    def open(self, path: str) -> tuple[Any, Names | None]:
        return self.get(path), self.names if re.fullmatch(f"|{PER_CELL}", path) else None


class Tree(Group):
    """Of Zarr or HDF5. Their nodes have `attrs` and a `name`, and their arrays a `shape`."""

    def __init__(self, location: Location, node: Any):
        self.location, self.label, self.node = location, str(location), node
        self.default = "X" * (_encoding(node) == "anndata")

    @abstractmethod
    def node_at(self, name: str) -> Any:
        """By its full name, or None."""

    @abstractmethod
    def members(self, group: Any) -> Iterable[tuple[str, Any]]: ...

    @abstractmethod
    def open_array(self, array: Any) -> Source: ...

    def pick(self, wanted: str | None, ranks: tuple[int, ...]) -> tuple[Any, Names | None]:
        with self.location.reading():
            return super().pick(wanted, ranks)

    def has(self, path: str) -> bool:
        return (node := self._below(path)) is not None and _is_matrix(node)

    def shapes(self) -> Shapes:
        return dict(self._shapes_in(self.node, ""))

    def open(self, path: str) -> tuple[Any, Names | None]:
        node = self._below(path)
        if _encoding(node) == "csc_matrix":
            raise InputError(
                f"The sparse matrix in {self.label} is stored by column, so its rows cannot be "
                "streamed",
                "write it again after `adata.X = adata.X.tocsr()`",
            )
        source: Source
        if not hasattr(node, "shape"):
            source = CsrSource(self.label, _shape(node), (self.open_array(node[n]) for n in PARTS))
            if not _encoding(node):
                cells, source.noun = self.open_array(node["barcodes"]), "cell"
                return source, Names(lambda: _texts_of(cells), title="barcode")
        else:
            source = self.open_array(node)
        if isinstance(source, ChunkedSource) and (fault := source.slow_layout()):
            tell(
                f"{self.label} {fault}: chunks of whole rows, of 1 to 16 MB each, would be read "
                "faster."
            )
        return source, self._names_of_cells(node.name or "", source.n_rows)

    def _below(self, path: str) -> Any:
        return self.node_at(f"{self.node.name.rstrip('/')}/{path}") if path else self.node

    def _shapes_in(self, group: Any, prefix: str) -> Iterator[tuple[str, tuple[int, ...]]]:
        for name, node in self.members(group):
            if _is_matrix(node):
                yield prefix + name, _shape(node)
            else:
                yield from self._shapes_in(node, f"{prefix}{name}/")

    def _names_of_cells(self, name: str, n_rows: int) -> Names | None:
        root = re.fullmatch(f"(.*?)/{PER_CELL}", name)
        cells = self.node_at(f"{root[1]}/obs") if root else None
        if cells is None or "_index" not in cells.attrs:
            return None
        title = _text(cells.attrs["_index"])
        index = self.node_at(f"{cells.name}/{title}")
        source = self.open_array(index if hasattr(index, "shape") else index["values"])
        if source.n_rows != n_rows or not n_rows:
            return None
        ends = [*source.take(0, _FIRST_NAMES)[:, 0], source.take(n_rows - 1)[0, 0]]
        if are_positions(ends, n_rows):
            return None
        return Names(lambda: _texts_of(source), title="name" if title == "_index" else title)


def are_positions(ends: Iterable[Any], n_rows: int) -> bool:
    """Given the first few names, and the last."""
    *first, last = map(str, ends)
    return [*first, last] == [*map(str, range(len(first))), str(n_rows - 1)]


def _texts_of(source: Source) -> Iterator[Any]:
    import pyarrow as pa

    return (pa.array(list(map(str, rows[:, 0].tolist()))) for _, rows in source.pieces())


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _encoding(node: Any) -> str:
    """What AnnData says that a group stands for."""
    return _text(node.attrs.get("encoding-type", ""))


def _is_10x(node: Any) -> bool:
    """10x Genomics keeps genes by cells in columns, which is cells by genes in rows."""
    return not hasattr(node, "shape") and all(
        name in node for name in ("barcodes", "shape", *PARTS)
    )


def _is_matrix(node: Any) -> bool:
    return (
        hasattr(node, "shape") or _encoding(node) in ("csr_matrix", "csc_matrix") or _is_10x(node)
    )


def _shape(node: Any) -> tuple[int, ...]:
    if not _encoding(node) and _is_10x(node):
        return tuple(map(int, node["shape"][:][::-1]))
    return tuple(map(int, (node.shape or ()) if hasattr(node, "shape") else node.attrs["shape"]))
