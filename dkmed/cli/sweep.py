from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

from dkmed.cli import flags, screen
from dkmed.messages import warn

if TYPE_CHECKING:
    from dkmed.selection import Sweep


def _parse_ks(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> Any:
    parts = list(map(_ks_in, texts))
    return parts[0] if len(parts) == 1 else chain(*parts)


def _ks_in(text: str) -> Iterable[int]:
    try:
        if ":" not in text:
            ks: Sequence[int] = [int(part) for part in text.split(",")]
        else:
            low, high, *step = map(int, text.split(":"))
            ks = range(low, high + 1, *step)
    except (ValueError, TypeError):
        raise click.BadParameter(
            f"{text!r} is not a range such as 2:50, 10:100:10 or 3,5,8."
        ) from None
    if ks and min(ks if isinstance(ks, list) else (ks[0], ks[-1])) < 1:
        raise click.BadParameter(f"k counts from 1, so {text!r} starts too low.")
    return ks


@click.command(cls=flags.Grouped)
@click.argument("data", nargs=-1, required=True)
@flags.group(
    flags.CLUSTERING,
    click.option(
        "-k", "ks", required=True, multiple=True, callback=_parse_ks, metavar="LOW:HIGH[:STEP]",
        help="The values to try, both ends included; or a list such as 3,5,8.",
    ),
)  # fmt: skip
@flags.clustering
@flags.group(
    "Output",
    flags.text_option("--plot", metavar="PATH", help="Save a plot, as .png, .svg or .pdf."),
    flags.as_json,
    flags.overwrite,
)
@flags.reading
@flags.siting
@flags.tuning
@flags.running
@flags.group(flags.RUNNING, flags.checkpoint)
def sweep(
    data: tuple[str, ...],
    ks: Iterable[int],
    plot: str | None,
    as_json: bool,
    overwrite: bool,
    sites: str | None,
    candidates: str | None,
    fixed: str | None,
    **given: Any,
) -> None:
    """Compare many values of k on DATA, and suggest one."""
    from dkmed.estimator import KMedoids
    from dkmed.pipeline.inputs.dataset import open_dataset
    from dkmed.selection import check_ks, sweep_dataset

    values = check_ks(ks)
    reading, nan_policy = flags.take_input(data, given), flags.take_nan_policy(given)
    options = KMedoids(values[-1], **given, nan_policy=nan_policy)._options()
    if plot:
        from dkmed.results.pictures.sweep import check_plot_target

        check_plot_target(plot, overwrite=overwrite)
    dataset = open_dataset(reading, options, sites=sites)
    found, warnings = sweep_dataset(dataset, options, values, *flags.typed(candidates, fixed))
    if as_json:
        screen.print_json(_as_json(found))
    else:
        _print(found, options.covers, "sites" if dataset.has_own_sites else "medoids")
        _explain(found, options.objective)
    for warning in warnings:
        warn(warning)
    if plot:
        found.plot(plot, overwrite=overwrite)


def _as_json(found: "Sweep") -> dict[str, Any]:
    figures = {n: list(map(screen.finite, v.tolist())) for n, v in found._figures().items()}
    return {
        **figures,
        "medoid_indices": [indices.tolist() for indices in found.medoid_indices],
        **({"medoid_names": found._names} if found._names else {}),
        "suggested_k": found.suggested_k,
        "rule": found.rule,
        "near_ties": found.near_ties,
    }


def _print(found: "Sweep", covers: bool, noun: str) -> None:
    from dkmed.results.wording import percent

    columns = {name.replace("_", " "): v.tolist() for name, v in found._figures().items()}
    columns["saves"] = list(map(screen.finite, columns["saves"]))
    if trips := columns.get("mean trip"):
        columns["mean trip"] = [float(f"{trip:.4g}") for trip in trips]
    columns["silhouette"] = found.silhouettes.round(4).tolist()
    if found.covered is not None:
        columns["covered"] = list(map(percent, columns["covered"]))
    if covers:
        del columns["silhouette"]
    if found._verdict():
        marks = dict.fromkeys(found.near_ties, "   near tie")
        columns[""] = [
            "<- suggested" if k == found.suggested_k else marks.get(k, "") for k in columns["k"]
        ]
    names = found._names and (noun, list(map(", ".join, found._names)))
    screen.print_table(columns.items(), names or None)


def _explain(found: "Sweep", objective: str) -> None:
    distance = "squared distance" if objective == "means" else "distance"
    click.echo(
        "\nThe cost is the weight that is left out; it falls as k grows."
        if objective == "coverage"
        else f"\nThe cost adds up each row's {distance} to its medoid; it falls as k grows.\n"
        "The silhouette nears 1 where clusters are well apart, and 0 where they overlap."
    )
    if len(found.ks) > 1:
        click.echo("Saves is what each further medoid takes off the cost, since the line above.")
    if found.covered is not None:
        click.echo("Covered is the share of the weight that has a medoid within --max-distance.")
    if screen.finite(found.costs.max()) is None:
        click.echo("Where the cost is inf, some rows cannot be served.")
    if verdict := found._verdict():
        click.echo()
        screen.print_wrapped(verdict)
