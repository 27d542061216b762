"""What the user may say about an input, and what a caller needs from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import keyword, listed, warn
from dkmed.sources.base import Schema
from dkmed.storage import StorageOptions

PICKING = ("columns", "exclude", "weights")


@dataclass(frozen=True)
class ReadOptions:
    """The command's reading flags. None means "work it out"."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] | None = None
    weights: str | None = None
    pairs: tuple[str, ...] | None = None
    series: tuple[str, ...] | None = None
    transpose: bool | None = None
    missing: tuple[str, ...] | None = None
    array: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    scratch: str | None = None
    # These two are no flags.
    storage_options: StorageOptions = field(default=None, repr=False)
    are_borrowed: bool = field(default=False, repr=False)  # from another input of the same call

    @property
    def stated(self) -> dict[str, Any]:
        values = {flag.name: getattr(self, flag.name) for flag in fields(self) if flag.repr}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def picks_columns(self) -> bool:
        return any(name in self.stated for name in PICKING)

    def ignore(self, names: Iterable[str], what: str) -> None:
        """Warn of those that are stated, since they mean nothing for this input."""
        if (idle := [keyword(n) for n in names if n in self.stated]) and not self.are_borrowed:
            is_ignored = "is ignored: it means" if len(idle) == 1 else "are ignored: they mean"
            warn(f"{listed(idle, last=' and ')} {is_ignored} nothing for {what}.")

    def offer(self, *names: str, lead: str = ", or pass ") -> str:
        """The end of a message, with those of these options that are not set yet."""
        if not (unset := [name for name in names if name not in self.stated]):
            return ""
        return lead + " or ".join([keyword(unset[0]), *(f"`{name}`" for name in unset[1:])])

    def without(self, *names: str, called: str = "") -> str:
        """How to leave these columns out, given how the others were chosen."""
        them = called or ("it" if len(names) == 1 else "them")
        if self.columns is not None:
            return f"take {them} out of {keyword('columns')}"
        if self.exclude is not None:
            return f"add {them} to {keyword('exclude')}"
        return f"leave {them} out with {keyword('exclude', [*names])}"

    def none_left(self) -> InputError:
        given = [keyword(name) for name in PICKING if getattr(self, name)]
        return InputError(
            "There must be a column to cluster on, each named once and apart from the weights",
            f"change {' or '.join(given) or keyword('columns')}",
        )


class Role(Enum):
    FIT = auto()
    PREDICT = auto()  # against a fitted model, whose options can no longer change
    SITES = auto()  # one of the two inputs of a fit with sites, which follows the other
    VALUES = auto()  # one for each row, such as its weight


@dataclass(frozen=True)
class Request:
    """Which kind of row is to be read from a container, and for what."""

    options: ReadOptions = field(default_factory=ReadOptions)
    kind: RowKind = RowKind.NUMBERS
    role: Role = Role.FIT
    # Of the model or the other input, which the rows must follow.
    like: Schema | None = None
    n_features: int | None = None
    params: Mapping[str, Any] = field(default_factory=dict)  # the metric's
    omits: bool = False  # rows with missing values
    memory: tuple[int, float] = (0, float("inf"))  # the bytes that the process needs, and may use

    def stating(self, **options: Any) -> "Request":
        return replace(self, options=replace(self.options, **options))

    def other_width(self, label: str | None, found: int | None, names: str = "") -> InputError:
        """An input with no label is refused in scikit-learn's words, which its checks look for."""
        wanted, remedy = len(self.like.names) if names and self.like else self.n_features, names
        if label is None:
            cause = f"X has {found} features, but KMedoids is expecting {wanted} features as input"
            return InputError(cause, f"give it {remedy}") if remedy else InputError(f"{cause}.")
        other = "the rows have" if self.role is Role.SITES else "the model has"
        return InputError(
            f"{label} gives {found} column(s), but {other} {wanted}",
            f"give it {remedy or 'the same columns as the fit had'}",
        )
