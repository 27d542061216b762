"""What the user may say about an input, and what a caller needs from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from dkmed.sources.base import Schema
from dkmed.storage import StorageOptions


@dataclass(frozen=True)
class TableOptions:
    """One field for each of the command's input flags. None means "work it out"."""

    columns: tuple[str, ...] | None = None
    weights: str | None = None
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

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "notify": None}  # the listener stays in its own process

    def tell(self, message: str) -> None:
        if self.notify is not None:
            self.notify(message)
