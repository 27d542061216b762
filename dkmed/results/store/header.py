"""The group's own `zarr.json`: what kind of store it is, its version, and whether it is whole."""

import json
from typing import Any

from dkmed.errors import InputError, MissingPathError
from dkmed.storage import Location

FORMAT_VERSION = 1  # unless the fields ask for a later one
NEWEST_VERSION = 3
RESULT = "dkmed-result"
LABELS = "dkmed-labels"
METADATA_KEY = "zarr.json"


def write_header(location: Location, kind: str, fields: dict[str, Any], *, complete: bool) -> None:
    attributes = {"format": kind, "format_version": FORMAT_VERSION, "complete": complete, **fields}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    location.write(METADATA_KEY, json.dumps(group, indent=2, allow_nan=False).encode())


def peek_header(location: Location) -> dict[str, Any] | None:
    """The attributes of a store that dkmed wrote, finished or not; None for anything else."""
    content = location.read(METADATA_KEY)
    try:
        attributes = json.loads(content or b"")["attributes"]
        return attributes if attributes["format"] in (RESULT, LABELS) else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def read_header(location: Location, kind: str) -> dict[str, Any]:
    """The attributes of a finished store of this kind and of a version that can be read."""
    name = location.shown
    with location.failures("read"):
        header = peek_header(location)
        if header is None and not location.exists():
            raise MissingPathError(f"{name} does not exist; check the path.")
    if header is None:
        raise InputError(
            f"{name} is not a dkmed result, or its {METADATA_KEY} is damaged; give the path that "
            "`dkmed fit --out` or `save` wrote."
        )
    if header["format"] != kind:
        holds, command = ("only labels", "fit") if kind == RESULT else ("a model", "predict")
        raise InputError(f"{name} holds {holds}; give the path that `dkmed {command} --out` wrote.")
    version = header.get("format_version")
    if version not in range(FORMAT_VERSION, NEWEST_VERSION + 1):
        raise InputError(
            f"{name} has format version {version!r}, but this dkmed reads up to "
            f"{NEWEST_VERSION}; upgrade dkmed."
        )
    if header.get("complete") is not True:
        raise InputError(
            f"{name} is unfinished, since the run that writes it has stopped or is still going; "
            "wait for that run, or start it again."
        )
    return header


def damaged(location: Location, what: str) -> InputError:
    return InputError(f"{location} is damaged ({what}); restore it from a copy, or make it again.")
