"""Flags that several commands share, and how they become options."""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dkmed.errors import InputError
from dkmed.metrics.table import METRICS

if TYPE_CHECKING:
    from dkmed.sources.reading import Reading

Flags = dict[str, Any]
option = click.option

CLUSTERING, READING, SITING = "Clustering", "Reading", "Sites"
TUNING, RUNNING = "Search and proof", "Running"
LABEL_FORMS = ".csv, .parquet, .xlsx, .geojson, .zarr or a folder/ of Parquet files"
_FLAG_WIDTH = 24  # a longer flag gets a line of its own


def _not_empty(_context: click.Context, _flag: click.Parameter, text: str | None) -> str | None:
    if text == "":  # as from an unset shell variable, which must not pass for "no output"
        raise click.BadParameter("it is empty: give a value, or leave the flag out.")
    return text


def _joined(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> str | None:
    """A list that is given twice is both lists."""
    for text in texts:
        _not_empty(context, flag, text)
    return ",".join(texts) or None


def _joined_or_file(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    if len(texts) > 1:
        from dkmed.sources.paths import names_a_file

        if any(map(names_a_file, texts)):
            raise click.BadParameter("a file cannot be joined with more: put them all in the file.")
    return _joined(context, flag, texts)


def _once(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> str | None:
    if len({*texts}) > 1:
        raise click.BadParameter("it is given more than once, and takes one value: choose one.")
    return _joined(context, flag, texts[:1])


def _number_or_text(context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    text = _once(context, flag, texts)
    try:
        return text and float(text)
    except ValueError:
        return text


text_option = partial(option, callback=_not_empty)
list_option = partial(option, multiple=True, callback=_joined)
positions_option = partial(option, multiple=True, metavar="LIST_OR_PATH", callback=_joined_or_file)
# Of two inputs, neither may be dropped in silence.
input_option = partial(option, multiple=True, callback=_once)
per_site_option = partial(
    option, multiple=True, metavar="NUMBER|COLUMN|PATH", callback=_number_or_text
)


class OneK(click.ParamType):
    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        is_list = re.fullmatch(r"\d+([:,]\d+)+", str(value))
        if is_list or re.fullmatch(r"(?i)auto|best|\d+(-|\.\.)\d+", str(value)):
            ks = value if is_list else ":".join(re.findall(r"\d+", value)) or "2:20"
            self.fail(f"fit takes one number: to compare several, run `dkmed sweep DATA -k {ks}`.")
        return click.INT.convert(value, param, ctx)


class Grouped(click.Command):
    """Its help lists the flags under headings, in the order in which those first come."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for flag in self.get_params(ctx):
            if isinstance(flag, click.Option) and (line := flag.get_help_record(ctx)):
                groups.setdefault(getattr(flag, "heading", "Help"), []).append(line)
        for heading, lines in groups.items():
            with formatter.section(heading):
                formatter.write_dl(lines, col_max=_FLAG_WIDTH)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def group(heading: str, *decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for flag in _together(*decorators)(command).__click_params__:
            vars(flag).setdefault("heading", heading)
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
checkpoint = text_option(
    "--checkpoint", metavar="DIR", help="Keep finished work here, and resume from it."
)
storage = option(
    "--storage-options",
    metavar="JSON",
    envvar="DKMED_STORAGE_OPTIONS",
    show_envvar=True,
    callback=_storage_options,
    help="Logins and settings for URLs, passed to fsspec.",
)
omit_missing = _together(
    option(
        "--omit-missing",
        is_flag=True,
        help="Leave out rows with missing values, and label them -1; gower keeps them.",
    ),
    option("--nan-policy", type=click.Choice(["raise", "omit"]), help="omit is --omit-missing."),
)
clustering = group(
    CLUSTERING,
    option(
        "--metric",
        default="euclidean",
        metavar="NAME",
        help=f"The distance: {', '.join(METRICS)}, or a name from SciPy's cdist. By default "
        "euclidean.",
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
    _choice(
        "--objective",
        "Minimise the distances (default), their squares, or the weight left out.",
        *("median", "means", "coverage"),
    ),
    option(
        "--max-distance",
        type=float,
        metavar="D",
        help="Leave out the rows that are farther from every medoid, and label them -1.",
    ),
    input_option("--weights", metavar="COLUMN_OR_PATH", help="A weight for each row."),
    option("--standardize", is_flag=True, help="Scale each column to unit variance."),
    omit_missing,
)
tuning = group(
    TUNING,
    option(
        "--effort", type=float, default=1.0, help="How long to search: 0.25 is quick, 4 thorough."
    ),
    option("--refine/--no-refine", default=True, help="Search for better medoids (default)."),
    _choice("--algorithm", "Costa and Farokhnejad's (default), or Guha's.", "restricted", "guha"),
    option("--delta", type=float, default=2.0, help="For guha: more gives fewer levels."),
    _choice("--merge", "full judges every step by all rows, which is slower.", "checked", "full"),
    option(
        "--block-size", type=int, metavar="ROWS", help="The most rows that are clustered at once."
    ),
)
siting = group(
    SITING,
    input_option("--sites", metavar="PATH", help="Choose the medoids from these rows instead."),
    positions_option("--candidates", help="The only rows or sites that may be medoids."),
    positions_option("--fixed", help="Names or positions that must be among the k."),
)
sizing = group(
    "Sizes",
    per_site_option("--size-min", help="The least size of a cluster: its rows, or their demand."),
    per_site_option("--size-max", "--capacity", "size_max", help="The greatest size of a cluster."),
    option("--equal-sizes", is_flag=True, help="Give all clusters as many rows, to within one."),
    per_site_option("--demand", help="Each row's part in its cluster's size; by default 1."),
)
reading = group(
    READING,
    list_option(
        "--columns", metavar="A,B", help="The columns to use; by default the numeric ones."
    ),
    list_option("--exclude", metavar="A,B", help="Columns to leave out, such as an ID."),
    list_option(
        "--pairs",
        metavar="CLIENT,SITE,COST",
        help="The columns of a long table of costs or distances.",
    ),
    list_option("--series", metavar="ID,TIME,VALUE", help="The columns of a long table of series."),
    option("--transpose", is_flag=True, help="Each column is an item, and not each row."),
    option(
        "--missing",
        metavar="A,B",
        multiple=True,
        callback=lambda _, __, texts: ",".join(texts) if texts else None,
        help="The texts that mean a missing value, in place of NA and the like.",
    ),
    input_option("--array", metavar="NAME", help="The array to take from Zarr, HDF5 or .npz."),
    input_option("--sheet", metavar="NAME", help="The sheet to take from an Excel workbook."),
    option("--delimiter", metavar="CHAR", help="Between the cells of a text table."),
    option("--decimal", metavar="CHAR", help="The decimal mark."),
    option("--thousands", metavar="CHAR", help="The mark between thousands."),
    option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252."),
    option("--header/--no-header", default=None, help="Whether a line names the columns."),
    option("--skip-rows", type=click.IntRange(0), metavar="N", help="Lines above the table."),
    text_option("--scratch", metavar="DIR", help="For a table's parsed copy; workers must see it."),
)
running = group(
    RUNNING,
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


def take_input(paths: tuple[str, ...], flags: Flags) -> "Reading":
    """Remove the flags about reading, and return the input with them."""
    from dkmed.sources.paths import Paths
    from dkmed.sources.reading import read

    data = paths[0] if len(paths) == 1 else Paths(Path(p) if "://" not in p else p for p in paths)
    names = [name for name in read.__kwdefaults__ or () if name in flags]
    return read(data, **{name: flags.pop(name) for name in names})


def take_nan_policy(flags: Flags, default: str = "raise") -> str:
    policy, omit = flags.pop("nan_policy"), flags.pop("omit_missing")
    if omit and policy == "raise":
        raise InputError("--omit-missing contradicts --nan-policy raise", "give only one of them")
    return "omit" if omit else policy or default


def typed(*texts: str | None) -> list[Any]:
    """Flags that list positions or names, or name a file of them."""
    from dkmed.pipeline.inputs.positions import Typed

    return [None if text is None else Typed(text) for text in texts]
