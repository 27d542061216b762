"""What the user may say about an input, and what a caller needs from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dkmed.errors import InputError, warn
from dkmed.sources.base import Schema, Source
from dkmed.sources.shapes import matrix_shape
from dkmed.storage import StorageOptions


@dataclass(frozen=True)
class TableOptions:
    """One field for each of the command's input flags. None means "work it out"."""

    columns: tuple[str, ...] | None = None
    weights: str | None = None
    pairs: tuple[str, ...] | None = None
    array: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    scratch: str | None = None


@dataclass(frozen=True)
class Request:
    """The arguments of `open_source`, as they are handed down."""

    table: TableOptions = field(default_factory=TableOptions)
    mixed: bool = False
    like: Schema | None = None
    storage_options: StorageOptions = field(default=None, repr=False)
    notify: Callable[[str], None] | None = None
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
        if len(shape) == 3 and (self.table.columns or self.table.weights):
            raise InputError(
                f"An array of shape {shape} has no columns to name: leave out --columns, and give "
                "--weights a file."
            )

    def tell(self, message: str) -> None:
        if self.notify is not None:
            self.notify(message)

    def alert(self, message: str) -> None:
        """A notice that a program must hear too."""
        (self.notify or warn)(message)
