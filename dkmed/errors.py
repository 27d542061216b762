"""Errors that the user can mend. Each message is one sentence: the cause, then the remedy."""

from typing import Self


class UserError(Exception):
    """The command prints these without a traceback and exits with status 2.

    With no remedy, the cause is the whole sentence.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        self.cause, self.remedy = cause, remedy
        self.args = (f"{cause}: {remedy}." if remedy else cause,)

    def under(self, heading: str) -> Self:
        """The same error, from a caller who knows where it arose."""
        return type(self)(f"{heading}: {self.cause}", self.remedy)


class InputError(UserError, ValueError):
    """Bad data, a bad option, or input past a stated limit."""


class RowError(InputError):
    """About one row, which a caller who knows its file can point to better."""

    row: int
    around: tuple[str, str]

    @classmethod
    def at(cls, before: str, row: int, after: str, remedy: str) -> Self:
        error = cls(f"{before}row {row}{after}", remedy)
        error.row, error.around = int(row), (before, after)
        return error

    def placed(self, place: str | None) -> InputError:
        return InputError(place.join(self.around) if place else self.cause, self.remedy)


class WeightError(RowError):
    """The weights may have a file of their own."""


# The OSError comes first in these two, or they could not be unpickled from a worker.
class MissingPathError(FileNotFoundError, InputError):
    """A path that does not exist, or that this process cannot see."""

    __init__ = UserError.__init__


class UnseenInputError(MissingPathError):
    """Rows that the calling process can read, but a worker cannot."""


class ExistingPathError(FileExistsError, InputError):
    """A path that dkmed will not replace."""

    __init__ = UserError.__init__


class StorageError(UserError, OSError):
    """A read or a write that failed for good: a corrupt chunk, a full disk, no access."""


class ClusterError(UserError, RuntimeError):
    """A Dask cluster that cannot do the work."""
