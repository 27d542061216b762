"""Decide whether a store may be written at a path, and give it a safe place to be built in."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from dkmed.errors import ExistingPathError
from dkmed.results.store import swap
from dkmed.results.store.header import METADATA_KEY, peek_header
from dkmed.storage import Location, PathOrUrl

# Anything else at the top of a store is the user's, and replacing the store would delete it.
_OWN_ENTRIES = frozenset(
    {"medoid_indices", "candidate_indices", "cluster_weights", "centers", "scaling"}
    | {"labels", "distances", "details", "profile", ".DS_Store"}
)


class Kind(NamedTuple):
    """Of a folder that dkmed writes."""

    name: str
    header: str  # the file that says whose it is, and whether it is `complete`
    peek: Callable[[Location], dict[str, Any] | None]  # its fields, if it is ours
    is_own: Callable[[str], Any]  # an entry other than that
    may_be_empty: bool = False  # the user may have made the folder


STORE = Kind("a dkmed result", METADATA_KEY, peek_header, _OWN_ENTRIES.__contains__)


def check_target(
    path: PathOrUrl,
    *,
    overwrite: bool,
    storage_options: dict[str, Any] | None = None,
    inputs: Iterable[object] = (),
    kind: Kind = STORE,
) -> None:
    """Raise now what writing to `path` would raise later.

    `inputs` are what the run reads; those that are not paths are ignored.
    """
    target = Location.resolved(path, storage_options)
    with target.failures("write"):
        if _must_replace(target, overwrite, kind):
            _refuse_holding(target, inputs)
        try_writing_beside(target)


@contextmanager
def building(
    target: Location, run: str, *, overwrite: bool, kind: Kind = STORE
) -> Iterator[Location]:
    """A place to write the store. It becomes `target` on success and is deleted on failure.

    Until it is complete, its header must have this `run`.
    """
    with target.failures("write"):
        if _must_replace(target, overwrite, kind) and not target.is_local:
            _clear(target, kind)
    with (
        _beside(target, overwrite, kind)
        if target.is_local
        else _in_place(target, run, kind) as draft
    ):
        yield draft


@contextmanager
def _beside(target: Location, overwrite: bool, kind: Kind) -> Iterator[Location]:
    path = Path(target.path)
    with ExitStack() as stack:
        with target.failures("write"):
            draft = stack.enter_context(swap.draft_beside(path))
        yield target.standing_at(draft)
        with target.failures("write"):
            # Asked again, since hours may have passed.
            swap.put_in_place(draft, path, replace=_must_replace(target, overwrite, kind))


@contextmanager
def _in_place(target: Location, run: str, kind: Kind) -> Iterator[Location]:
    try:
        yield target
    except BaseException:
        with suppress(Exception):  # the first failure is the one to report
            header = kind.peek(target) or {}
            if header.get("run") == run and not header["complete"]:  # else it is not ours to delete
                _clear(target, kind)
                target.remove(kind.header)
        raise


def _clear(target: Location, kind: Kind) -> None:
    """All but the header, by which a later run still knows it if this one is stopped."""
    for name in set(target.names()) - {kind.header}:
        target.remove(name, recursive=True)


def _must_replace(target: Location, overwrite: bool, kind: Kind) -> bool:
    """Whether an earlier store is in the way. Raises if what is there has to stay."""
    name = target.shown
    if target.is_local:
        swap.recover(Path(target.path))
    if (found := target.kind()) is None:
        return False
    if kind.may_be_empty and found == "directory" and not target.names():
        return True
    if (header := kind.peek(target)) is None:
        raise ExistingPathError(
            f"{name} already exists and is not {kind.name}, so it is never overwritten; "
            "choose another path."
        )
    # A local one is built elsewhere, so an unfinished one there is somebody's copy.
    is_abandoned = header.get("complete") is False and not target.is_local
    if not (target.is_local or is_abandoned):
        raise ExistingPathError(
            f"{name} already exists on a store with no rename, where it cannot be overwritten "
            "safely; delete it or choose another path."
        )
    if not (overwrite or is_abandoned):
        raise already_exists(target)
    if foreign := [n for n in target.names() if n != kind.header and not kind.is_own(n)]:
        raise ExistingPathError(
            f"{name} holds {foreign[0]}, which overwriting would delete; move that out or choose "
            "another path."
        )
    return True


def already_exists(target: Location) -> ExistingPathError:
    remedy = "pass --overwrite (overwrite=True in Python) or choose another path"
    return ExistingPathError(f"{target} already exists", remedy)


def taken_over(target: Location) -> ExistingPathError:
    return ExistingPathError(f"Another run has taken over {target}", "give each run its own path")


def _refuse_holding(target: Location, inputs: Iterable[object]) -> None:
    for given in inputs:
        if isinstance(given, str | os.PathLike) and os.fspath(given):
            source = Location.resolved(given)
            if source.is_within(target):
                raise ExistingPathError(
                    f"Overwriting {target} would delete the input {source}; choose another path."
                )


@contextmanager
def probe_beside(target: Location) -> Iterator[Location]:
    """A small file near a target that is yet to be written. Messages call it by that name."""
    name = f".dkmed-{secrets.token_hex(6)}"
    if target.is_local:
        folder = next(parent for parent in Path(target.path).parents if parent.exists())
        (folder / name).touch()
        probe = target.standing_at(folder / name)
    else:
        probe = target.standing_at(target.path + name)
        probe.write("", b"")
    try:
        yield probe
    finally:
        with suppress(PermissionError):  # a result can be written without the right to delete
            probe.remove()


def try_writing_beside(target: Location) -> None:
    with probe_beside(target):
        pass


def try_as_worker(probe: Location) -> None:
    with probe.failures("write"):
        if not probe.exists():
            raise probe.unseen_output()
        probe.write("", b"")
