"""Flags that several commands share, and how they become options."""

import json
import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dkmed.cli.screen import say
from dkmed.errors import InputError, MissingPathError
from dkmed.metrics.table import METRICS

if TYPE_CHECKING:
    from dkmed.options import Options
    from dkmed.pipeline.dataset import Dataset
    from dkmed.sources import TableOptions

Flags = dict[str, Any]
option = click.option


def _not_empty(_context: click.Context, _flag: click.Parameter, text: str | None) -> str | None:
    if text == "":  # as from an unset shell variable, which must not pass for "no output"
        raise click.BadParameter("it is empty: give a value, or leave the flag out.")
    return text


text_option = partial(option, callback=_not_empty)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _choice(flag: str, help_text: str, *choices: str) -> Callable[[Any], Any]:
    return option(flag, type=click.Choice(choices), default=choices[0], help=help_text)


def _storage_options(_context: click.Context, _flag: click.Parameter, text: str | None) -> Any:
    try:
        value = None if text is None else json.loads(text)
    except ValueError:
        value = text
    if not isinstance(value, dict | None):  # the text may hold a secret, so it is not shown
        raise click.BadParameter('give a JSON object, such as {"anon": true}.')
    return value


def _metric_params(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    params = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or name in params:
            raise click.BadParameter(f"give each parameter once, as in radius=5, not {text!r}.")
        try:
            params[name] = json.loads(value.lower() if value in ("True", "False") else value)
        except ValueError:
            params[name] = value
    return params or None


overwrite = option("--overwrite", is_flag=True, help="Replace earlier output.")
as_json = option("--json", "as_json", is_flag=True, help="Print one JSON object, not a table.")
storage = option(
    "--storage-options",
    metavar="JSON",
    envvar="DKMED_STORAGE_OPTIONS",
    show_envvar=True,
    callback=_storage_options,
    help="Passed to fsspec, for URLs.",
)
omit_missing = _together(
    option(
        "--omit-missing", is_flag=True, help="Label rows with missing values -1; gower keeps them."
    ),
    option("--nan-policy", type=click.Choice(["raise", "omit"]), help="omit is --omit-missing."),
)
clustering = _together(
    option(
        "--metric",
        default="euclidean",
        metavar="NAME",
        help=f"{', '.join(METRICS)}, or a name from SciPy's cdist. By default euclidean.",
    ),
    option(
        "--metric-param",
        "--metric-params",
        "metric_params",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_metric_params,
        help="A parameter of the metric; it may be repeated.",
    ),
    _choice("--objective", "Sum distances (default), or their squares.", "median", "means"),
    text_option("--weights", metavar="COLUMN_OR_PATH", help="A weight for each row."),
    option("--standardize", is_flag=True, help="Scale each column to unit variance."),
    omit_missing,
    option("--refine/--no-refine", default=True, help="Improve the tree's answer (default)."),
    option("--effort", type=float, default=1.0, help="For refining: 0.25 is quick, 4 thorough."),
    _choice("--algorithm", "The paper's tree (default), or Guha's.", "restricted", "guha"),
    option("--delta", type=float, default=2.0, help="For guha: more gives fewer levels."),
    _choice("--merge", "Check quick merges (default), or read all rows.", "checked", "full"),
    option("--block-size", type=int, metavar="ROWS", help="The most rows in a block."),
    text_option("--checkpoint", metavar="DIR", help="Keep finished work here, and resume from it."),
)
reading = _together(
    text_option(
        "--columns", metavar="A,B", help="The columns to use; by default the numeric ones."
    ),
    text_option("--array", metavar="NAME", help="The array to take from a Zarr group."),
    option("--delimiter", metavar="CHAR", help="Between the cells of a text table."),
    option("--decimal", metavar="CHAR", help="The decimal mark."),
    option("--thousands", metavar="CHAR", help="The mark between thousands."),
    option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252."),
    option("--header/--no-header", default=None, help="Whether a line names the columns."),
    option("--skip-rows", type=click.IntRange(0), metavar="N", help="Lines above the table."),
    text_option("--scratch", metavar="DIR", help="For a table's parsed copy; workers must see it."),
)
running = _together(
    text_option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    option(
        "--threads",
        "--n-jobs",
        "n_jobs",
        type=click.IntRange(1),
        metavar="N",
        help="By default, every core.",
    ),
    option("--memory-limit", metavar="SIZE", help="For one process, such as 2GB."),
    storage,
    option("--verbose/--quiet", " /-q", default=True, help="Show progress (default)."),
)


def take_table(flags: Flags) -> "TableOptions":
    """Remove the flags about reading, and return them as options."""
    from dkmed.sources import TableOptions

    given = {f.name: flags.pop(f.name) for f in fields(TableOptions) if f.name in flags}
    if given["columns"] is not None:
        import csv

        names = next(csv.reader([given["columns"]], skipinitialspace=True))
        given["columns"] = tuple(name.strip() for name in names)
    return TableOptions(**given)


def take_nan_policy(flags: Flags, default: str = "raise") -> str:
    policy, omit = flags.pop("nan_policy"), flags.pop("omit_missing")
    if omit and policy == "raise":
        raise InputError("--omit-missing contradicts --nan-policy raise: give only one of them.")
    return "omit" if omit else policy or default


def one_input(paths: tuple[str, ...]) -> Any:
    from dkmed.sources.many import Paths

    return paths[0] if len(paths) == 1 else Paths(Path(p) if "://" not in p else p for p in paths)


def open_input(data: tuple[str, ...], options: "Options", table: "TableOptions") -> "Dataset":
    from dkmed.pipeline.dataset import open_dataset

    weights = table.weights
    if weights is not None and _names_a_file(weights):
        table = replace(table, weights=None)
    else:
        weights = None
    return open_dataset(one_input(data), options, weights, table=table, notify=say)


def _names_a_file(text: str) -> bool:
    """A bare word is a column, even if the working folder has a file of that name."""
    if "://" in text or text.lower().rstrip("/").endswith((".npy", ".zarr", ".csv", ".parquet")):
        return True
    return ("." in text or os.sep in text) and os.path.exists(text)


def read_positions(text: str | None, storage_options: Any) -> Any:
    """Row positions from a list such as 3,17,40, or from a file of one column."""
    if text is None:
        return None
    import numpy as np

    from dkmed.sources.opening import open_any
    from dkmed.sources.request import Request

    try:
        return np.array([int(part) for part in text.split(",")], np.int64)
    except (ValueError, OverflowError):
        pass
    try:
        source = open_any(text, Request(storage_options=storage_options, allow_flat=True))
    except MissingPathError as error:
        raise MissingPathError(
            f"--candidates takes positions such as 3,17,40, or a file: {error}"
        ) from None
    values = source.reader(0, source.n_rows).read(0, source.n_rows)
    if source.n_columns != 1 or values.dtype.kind == "b" or not (values % 1 == 0).all():
        raise InputError("the --candidates file must hold one column of whole row positions.")
    return values[:, 0].astype(np.int64)
