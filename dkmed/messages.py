"""Notices and warnings, and the phrases that messages share."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_INNER_MODULES = ("dkmed.", "sklearn.", "contextlib", "functools")
listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def notices_to(hear: Callable[[str], None] | None) -> Iterator[None]:
    """The command listens. A program does not, and hears only of alerts."""
    before = listener.set(hear)
    try:
        yield
    finally:
        listener.reset(before)


@contextmanager
def leading() -> Iterator[list[str]]:
    """Notices wait until the end, so that those which are put in the list can come before them."""
    hear, first, held = listener.get(), list[str](), list[str]()
    try:
        with notices_to(hear and held.append):
            yield first
    finally:
        for message in first + held:
            tell(message)


def tell(message: str) -> None:
    """Of a choice that was made for the user."""
    if hear := listener.get():
        hear(message)


def alert(message: str) -> None:
    """A notice that a program must hear too."""
    (listener.get() or warn)(message)


def warn(message: str) -> None:
    """Point at the caller's own line, whichever method it came in by."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_INNER_MODULES):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def keyword(name: str, value: object = ...) -> str:
    """A reading option as Python spells it. `cli/spelling.py` turns it into a flag."""
    return f"dkmed.read's `{name}`" if value is ... else f"dkmed.read(..., {name}={value!r})"


def listed(items: Sequence[object], most: int = 20, last: str = ", ") -> str:
    """Such as "a, b and 3 more". `last` joins the last item of a list that is whole."""
    shown = [str(item) for item in items[:most]]
    if len(items) > most:
        shown, last = [*shown, f"{len(items) - most:,} more"], " and "
    return last.join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def shortened(text: str, most: int = 40, mark: str = "…") -> str:
    return text if len(text) <= most else text[: most - len(mark)] + mark


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
