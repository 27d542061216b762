from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

from dkmed.cli import flags, screen
from dkmed.messages import warn

if TYPE_CHECKING:
    from dkmed.pipeline.inputs.dataset import Dataset
    from dkmed.selection import Sweep

_MOST_NAMES_WIDTH = 40  # with the figures, a line of 80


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


@click.command()
@click.argument("data", nargs=-1, required=True)
@click.option(
    "-k", "ks", required=True, multiple=True, callback=_parse_ks, metavar="LOW:HIGH[:STEP]",
    help="The values to try, both ends included; or a list such as 3,5,8.",
)  # fmt: skip
@flags.text_option("--plot", metavar="PATH", help="Save a plot, as .png, .svg or .pdf.")
@flags.as_json
@flags.overwrite
@flags.clustering
@flags.reading
@flags.siting
@flags.tuning
@flags.running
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
    from dkmed.results.wording import percent
    from dkmed.selection import check_ks, sweep_dataset

    values = check_ks(ks)
    reading, nan_policy = flags.take_input(data, given), flags.take_nan_policy(given)
    options = KMedoids(values[-1], **given, nan_policy=nan_policy)._options()
    if plot:
        from dkmed.results.report.plots import check_plot_target

        check_plot_target(plot, overwrite=overwrite)
    dataset = open_dataset(reading, options, sites=sites)
    found, warnings = sweep_dataset(dataset, options, values, *flags.typed(candidates, fixed))
    costs, medoids = found.costs.tolist(), [indices.tolist() for indices in found.medoid_indices]
    columns: dict[str, Any] = {"k": values, "cost": costs, "silhouette": found.silhouettes.tolist()}
    columns |= {} if found.covered is None else {"covered": found.covered.tolist()}
    names = _names(dataset, medoids)
    if as_json:
        columns |= {"cost": list(map(screen.finite, costs)), "medoid_indices": medoids}
        columns |= {"medoid_names": names} if names else {}
        screen.print_json(columns | {"suggested_k": found.suggested_k, "rule": found.rule})
    else:
        columns["silhouette"] = found.silhouettes.round(4).tolist()
        if found.covered is not None:
            columns["covered"] = list(map(percent, found.covered.tolist()))
        if options.covers:
            del columns["silhouette"]
        if found.suggested_k is not None and len(values) > 1:
            columns[""] = ["<- suggested" * (k == found.suggested_k) for k in values]
        if names:
            columns["sites" if dataset.has_own_sites else "medoids"] = list(map(", ".join, names))
        screen.print_table(columns.items(), _MOST_NAMES_WIDTH)
        _explain(found, options.objective)
    for warning in warnings:
        warn(warning)
    if plot:
        found.plot(plot, overwrite=overwrite)


def _explain(found: "Sweep", objective: str) -> None:
    distance = "squared distance" if objective == "means" else "distance"
    click.echo(
        "\nThe cost is the weight that is left out; it falls as k grows."
        if objective == "coverage"
        else f"\nThe cost adds up each row's {distance} to its medoid; it falls as k grows.\n"
        "The silhouette nears 1 where clusters are well apart, and 0 where they overlap."
    )
    if found.covered is not None:
        click.echo("Covered is the share of the weight that has a medoid within --max-distance.")
    if screen.finite(found.costs.max()) is None:
        click.echo("Where the cost is inf, some rows cannot be served.")
    if found.suggested_k is not None and len(found.ks) > 1:
        click.echo(f"\nSuggested k: {found.suggested_k}, which has the {found.rule}.")


def _names(dataset: "Dataset", medoids: list[list[int]]) -> list[list[str]] | None:
    """For sites, and for the rows of a matrix, if they have names."""
    from dkmed.results.wording import names_among

    source, positions = dataset.sites or dataset.given, sorted({p for ps in medoids for p in ps})
    names = None
    if dataset.metric.columns_are_sites:
        names = [source.schema.names[j] for j in positions] if source.schema else None
    elif dataset.has_own_sites or dataset.metric.row_kind.is_matrix:
        names = names_among(source.records(positions))
    if names is None:
        return None
    name_of = dict(zip(positions, names, strict=True))
    return [[name_of[position] for position in chosen] for chosen in medoids]
