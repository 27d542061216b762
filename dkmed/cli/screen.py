"""What the commands print."""

import json
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from dkmed.messages import counted, shortened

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


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def _cell(value: Any, most: int) -> str:
    if isinstance(value, float):
        text = number(value).replace(",", "")
    else:
        text = "" if value is None else plain(str(value))
    return shortened(text, most, "...")


def _room() -> int:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else _LOG_WIDTH


def print_table(columns: Iterable[tuple[str, Sequence[Any]]], most_cell: int = _MOST_CELL) -> None:
    """As many of the columns as fit on a line."""
    room = _room()
    shown: list[list[str]] = []
    hidden = 0
    for name, values in columns:
        cells = [_cell(value, most_cell) for value in (name, *values)]
        width = max(map(len, cells))
        if hidden or (shown and width > room):
            hidden += 1
            continue
        align = str.ljust if any(isinstance(value, str) for value in values) else str.rjust
        shown.append([align(cell, width) for cell in cells])
        room -= width + 2
    for line in zip(*shown, strict=True):
        click.echo("  ".join(line).rstrip())
    if hidden:
        more = "1 more column does" if hidden == 1 else f"{hidden:,} more columns do"
        click.echo(f"({more} not fit; --json prints all.)")


def print_result(result: "Result", certify: str | None = "--certify") -> None:
    from dkmed.results import wording
    from dkmed.results.cells import clustered_first

    k, profile = len(result.medoid_indices), result.profile
    omitted, unserved = wording.count_left_out(result)
    note = f" ({omitted:,} left out for missing values)" if omitted else ""
    has_sites = profile.n_sites is not None
    chosen = f"{k:,} of {profile.n_sites:,} sites" if has_sites else counted(k, "medoid")
    click.echo(f"{chosen} for {result.n_rows:,} rows{note}.")
    if reach := wording.describe_reach(result):
        click.echo(reach)
    elif unserved:
        click.echo(f"{counted(unserved, 'row')} cannot be served by any of them.")
    if result.cost == math.inf:
        click.echo(f"The cost is infinite; the other rows cost {number(profile.costs.sum())}.")
    else:
        gap = wording.describe_gap(result.cost, result.lower_bound)
        cost = number(result.cost) + wording.unit_of_cost(result)
        what = ", the weight left out," * (result.options.get("objective") == "coverage")
        click.echo(
            f"The cost{what} is {cost}{f', {gap}{wording.constraints(result)}' if gap else ''}."
        )
    if parts := wording.named_parts(result):
        click.echo(f"Its parts: {', '.join(f'{n} {number(v)}' for n, v in parts.items())}.")
    notes = (
        wording.describe_sizes(result),
        wording.describe_loose_bound(result, certify),
        wording.describe_tiny_clusters(result),
    )
    for words in filter(None, notes):
        click.echo(textwrap.fill(words, _room(), break_on_hyphens=False))
    click.echo()
    columns = [("cluster", list(range(k))), ("size", profile.sizes.tolist())]
    if (result.cluster_weights != profile.sizes).any():
        columns.append(("weight", result.cluster_weights.tolist()))
    columns += wording.size_columns(result).items()
    if has_sites:
        loads = zip(profile.costs.tolist(), result.cluster_weights.tolist(), strict=True)
        columns.append(("mean cost", [cost / load if load else None for cost, load in loads]))
    if (openings := profile.opening_costs) is not None and "opening_cost" not in result.options:
        columns.append(("opening cost", openings.tolist()))
    columns.append(("site" if has_sites else "row", result.medoid_indices.tolist()))
    if fixed := {*(profile.fixed or ())}:
        columns.append(("fixed", ["yes" * (label in fixed) for label in range(k)]))
    columns += clustered_first(result, profile.medoid_records).items()
    print_table((name, values[:_MOST_CLUSTERS]) for name, values in columns)
    if k > _MOST_CLUSTERS:
        click.echo(f"({k - _MOST_CLUSTERS:,} more clusters; --json prints all.)")
