"""What the commands print."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from dkmed.messages import shortened

if TYPE_CHECKING:
    from dkmed.results.record import Result

_MOST_CLUSTERS, _MOST_CELL, _LOG_WIDTH = 100, 40, 400


def plain(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    click.echo(plain(message), err=True)


def print_json(value: dict[str, Any]) -> None:
    click.echo(json.dumps(value))


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def _cell(value: Any, most: int) -> str:
    from dkmed.results.account import number

    if isinstance(value, float):
        text = number(value).replace(",", "")
    else:
        text = "" if value is None else plain(str(value))
    return shortened(text, most, "...")


def _room() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else _LOG_WIDTH


def print_wrapped(text: str, start: str = "") -> None:
    """Later lines begin where the first does after `start`."""
    width, indent = max(_room(), len(start) + _MOST_CELL // 2), " " * len(start)
    lines = textwrap.wrap(plain(text), width - len(start), break_on_hyphens=False)
    click.echo((start + f"\n{indent}".join(lines)).rstrip())


def print_table(
    columns: Iterable[tuple[str, Sequence[Any]]], last: tuple[str, Sequence[str]] | None = None
) -> None:
    """As many of the columns as fit on a line. The `last` is never cut, but wrapped."""
    room = _room()
    shown: list[list[str]] = []
    hidden = 0
    for name, values in columns:
        cells = [_cell(value, _MOST_CELL) for value in (name, *values)]
        width = max(map(len, cells))
        if hidden or (shown and width > room):
            hidden += 1
            continue
        align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
        shown.append([align(cell, width) for cell in cells])
        room -= width + 2
    ends = [last[0], *last[1]] if last else [""] * len(shown[0])
    for *line, end in zip(*shown, ends, strict=True):
        print_wrapped(end, "  ".join(line) + "  ")
    if hidden:
        more = "1 more column does" if hidden == 1 else f"{hidden:,} more columns do"
        click.echo(f"({more} not fit; --json prints all.)")


def print_result(result: "Result", certify: str | None = "--certify") -> None:
    from dkmed.results import account

    for text in account.sentences(result, certify):
        print_wrapped(text)
    click.echo()
    k = len(result.medoid_indices)
    print_table((name, values[:_MOST_CLUSTERS]) for name, values in account.columns(result))
    if k > _MOST_CLUSTERS:
        click.echo(f"({k - _MOST_CLUSTERS:,} more clusters; --medoids writes all.)")
    words, agreements = account.apart(result)
    if words:
        which = "each cluster" if len(words) == k else f"the {len(words)} largest clusters"
        click.echo(f"\nWhat sets {which} apart:")
        for label, text in words.items():
            print_wrapped(text, f"{label:>7}  ")
    for text in agreements:
        print_wrapped(text)
