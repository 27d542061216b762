"""What the user may say about an input, and what a caller needs from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dkmed.errors import InputError, keyword, warn
from dkmed.sources.base import Schema, Source
from dkmed.sources.shapes import matrix_shape
from dkmed.storage import StorageOptions


@dataclass(frozen=True)
class TableOptions:
    """One field for each of the command's input flags. None means "work it out"."""

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] | None = None
    weights: str | None = None
    pairs: tuple[str, ...] | None = None
    array: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    scratch: str | None = None

    @property
    def picks_columns(self) -> bool:
        return (self.columns, self.exclude, self.weights) != (None, None, None)

    def offer(self, *names: str, lead: str = ", or pass ") -> str:
        """The end of a message, with those of these options that are not set yet."""
        unset = [keyword(name) for name in names if getattr(self, name) is None]
        return lead + " or ".join(unset).replace(" or dkmed.read's", " or") if unset else ""

    def without(self, *names: str, called: str = "") -> str:
        """How to leave these columns out, given how the others were chosen."""
        them = called or ("it" if len(names) == 1 else "them")
        if self.columns is not None:
            return f"take {them} out of {keyword('columns')}"
        if self.exclude is not None:
            return f"add {them} to {keyword('exclude')}"
        return f"leave {them} out with {keyword('exclude', [*names])}"

    def none_left(self) -> InputError:
        given = [keyword(name) for name in ("columns", "exclude", "weights") if getattr(self, name)]
        return InputError(
            "There must be a column to cluster on, each named once and apart from the weights: "
            f"change {' or '.join(given) or keyword('columns')}."
        )


@dataclass(frozen=True)
class Request:
    """The arguments of `open_source`, as they are handed down."""

    table: TableOptions = field(default_factory=TableOptions)
    mixed: bool = False
    like: Schema | None = None
    storage_options: StorageOptions = field(default=None, repr=False)
    notify: Callable[[str], None] | None = None
    # The rows are to be measured against a fitted model, whose options can no longer change.
    predicts: bool = False
    # The input is one of the two of a fit with sites, and `like` has the columns of the other.
    beside: bool = False
    # The columns are a latitude and a longitude.
    places: bool = False
    # Weights come as a flat list, which is refused as data.
    allow_flat: bool = False
    # Series of several channels come in three dimensions, and are read as flattened rows.
    allow_cubes: bool = False
    # A text file may hold a text on each line.
    lines: bool = False
    # The input is a matrix of costs, whose rows and columns may have numbers for names.
    matrix: bool = False
    # It is offered a text file first, and gives None to have it read as a table.
    text_opener: Callable[[Any], Source | None] | None = None
    # It is offered any table first, and gives None to have it read as columns of numbers.
    opener: Callable[[Any], Source | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        # They stay in their own process.
        return self.__dict__ | dict.fromkeys(("notify", "opener", "text_opener"))

    def check_cube(self, shape: tuple[int, ...]) -> None:
        """Refuse an array of three dimensions, unless it was asked for."""
        if len(shape) == 3 and not self.allow_cubes:
            matrix_shape(shape)
        if len(shape) == 3 and self.table.picks_columns:
            raise InputError(
                f"An array of shape {shape} has no columns to name: use all of it, and give any "
                "weights as a file."
            )

    def tell(self, message: str) -> None:
        if self.notify is not None:
            self.notify(message)

    def alert(self, message: str) -> None:
        """A notice that a program must hear too."""
        (self.notify or warn)(message)


def other_width(
    label: str | None, found: int | None, wanted: int | None, request: Request, names: str = ""
) -> InputError:
    """An input with no label is refused in scikit-learn's words, which its checks look for."""
    remedy = f": give it {names}" if names else ""
    if label is None:
        return InputError(
            f"X has {found} features, but KMedoids is expecting {wanted} features as input{remedy}."
        )
    other = "the rows have" if request.beside else "the model has"
    return InputError(
        f"{label} gives {found} column(s), but {other} {wanted}"
        f"{remedy or ': give it the same columns as the fit had'}."
    )
