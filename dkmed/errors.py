"""Errors that the user can mend. Each message is one sentence: the cause, then the remedy."""

import sys
import warnings

_INNER_MODULES = ("dkmed.", "sklearn.", "contextlib")


class UserError(Exception):
    """The command prints these without a traceback and exits with status 2."""


class InputError(UserError, ValueError):
    """Bad data, a bad option, or input past a stated limit."""


# The OSError comes first in these two, or they could not be unpickled from a worker.
class MissingPathError(FileNotFoundError, InputError):
    """A path that does not exist, or that this process cannot see."""


class ExistingPathError(FileExistsError, InputError):
    """A path that dkmed will not replace."""


class StorageError(UserError, OSError):
    """A read or a write that failed for good: a corrupt chunk, a full disk, no access."""


class ClusterError(UserError, RuntimeError):
    """A Dask cluster that cannot do the work."""


def keyword(name: str, value: object = ...) -> str:
    """A reading option as Python spells it. `cli/spelling.py` turns it into a flag."""
    return f"dkmed.read's `{name}`" if value is ... else f"dkmed.read(..., {name}={value!r})"


def warn(message: str) -> None:
    """Point at the caller's own line, whichever method it came in by."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INNER_MODULES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
