"""Decide whether a store may be written at a path, and give it a safe place to be built in."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from dkmed.errors import ExistingPathError
from dkmed.results.store import swap
from dkmed.results.store.header import METADATA_KEY, peek_header
from dkmed.storage import Location, PathOrUrl

# Anything else at the top of a store is the user's, and replacing the store would delete it.
_OWN_ENTRIES = frozenset(
    {METADATA_KEY, "medoid_indices", "candidate_indices", "cluster_weights", "centers", "scaling"}
    | {"labels", "distances", "details", "profile", ".DS_Store"}
)


def check_target(
    path: PathOrUrl,
    *,
    overwrite: bool,
    storage_options: dict[str, Any] | None = None,
    inputs: Iterable[object] = (),
) -> None:
    """Raise now what writing to `path` would raise later.

    `inputs` are what the run reads; those that are not paths are ignored.
    """
    target = Location.resolved(path, storage_options)
    with target.failures("write"):
        if _must_replace(target, overwrite):
            _refuse_holding(target, inputs)
        try_writing_beside(target)


@contextmanager
def building(target: Location, *, overwrite: bool) -> Iterator[Location]:
    """A place to write the store. It becomes `target` on success and is deleted on failure."""
    with target.failures("write"):
        _must_replace(target, overwrite)
    with _beside(target, overwrite) if target.is_local else _in_place(target) as draft:
        yield draft


@contextmanager
def _beside(target: Location, overwrite: bool) -> Iterator[Location]:
    path = Path(target.path)
    with ExitStack() as stack:
        with target.failures("write"):
            draft = stack.enter_context(swap.draft_beside(path))
        yield target.standing_at(draft)
        with target.failures("write"):
            # Asked again, since hours may have passed.
            swap.put_in_place(draft, path, replace=_must_replace(target, overwrite))


@contextmanager
def _in_place(target: Location) -> Iterator[Location]:
    try:
        yield target
    except BaseException:
        with suppress(Exception):  # the first failure is the one to report
            target.remove(recursive=True)
        raise


def _must_replace(target: Location, overwrite: bool) -> bool:
    """Whether an earlier store is in the way. Raises if what is there has to stay."""
    name = target.shown
    if target.is_local:
        swap.recover(Path(target.path))
    if not target.exists():
        return False
    if peek_header(target) is None:
        raise ExistingPathError(
            f"{name} already exists and is not a dkmed result, so it is never overwritten; "
            "choose another path."
        )
    if not target.is_local:
        raise ExistingPathError(
            f"{name} already exists on a store with no rename, where it cannot be overwritten "
            "safely; delete it or choose another path."
        )
    if not overwrite:
        raise already_exists(target)
    if foreign := sorted(set(target.names()) - _OWN_ENTRIES):
        raise ExistingPathError(
            f"{name} holds {foreign[0]}, which overwriting would delete; move that out or choose "
            "another path."
        )
    return True


def already_exists(target: Location) -> ExistingPathError:
    remedy = "pass --overwrite (overwrite=True in Python) or choose another path"
    return ExistingPathError(f"{target} already exists", remedy)


def _refuse_holding(target: Location, inputs: Iterable[object]) -> None:
    for given in inputs:
        if isinstance(given, str | os.PathLike) and os.fspath(given):
            source = Location.resolved(given)
            if source.is_within(target):
                raise ExistingPathError(
                    f"Overwriting {target} would delete the input {source}; choose another path."
                )


def try_writing_beside(target: Location) -> None:
    if target.is_local:
        folder = next(parent for parent in Path(target.path).parents if parent.exists())
        os.rmdir(tempfile.mkdtemp(prefix=".dkmed-", dir=folder))
        return
    probe = target.standing_at(f"{target.path}.dkmed-{secrets.token_hex(6)}")
    probe.write("", b"")
    with suppress(PermissionError):  # a result can be written without the right to delete
        probe.remove()
