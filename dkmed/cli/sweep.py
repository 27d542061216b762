from collections.abc import Iterable
from typing import Any

import click

from dkmed.cli import flags, screen


def _parse_ks(_context: click.Context, _flag: click.Parameter, text: str) -> Iterable[int]:
    try:
        if ":" not in text:
            return [int(part) for part in text.split(",")]
        low, high, *step = map(int, text.split(":"))
        return range(low, high + 1, *step)
    except (ValueError, TypeError):
        raise click.BadParameter(
            f"{text!r} is not a range such as 2:50, 10:100:10 or 3,5,8."
        ) from None


@click.command()
@click.argument("data", nargs=-1, required=True)
@click.option(
    "-k", "ks", required=True, callback=_parse_ks, metavar="LOW:HIGH[:STEP]",
    help="The values to try, both ends included; or a list such as 3,5,8.",
)  # fmt: skip
@flags.text_option("--plot", metavar="PATH", help="Save a plot, as .png, .svg or .pdf.")
@flags.as_json
@flags.overwrite
@flags.clustering
@flags.reading
@flags.running
def sweep(
    data: tuple[str, ...],
    ks: Iterable[int],
    plot: str | None,
    as_json: bool,
    overwrite: bool,
    **given: Any,
) -> None:
    """Compare many values of k on DATA, and suggest one."""
    from dkmed.estimator import KMedoids
    from dkmed.selection import check_ks, sweep_dataset

    values = check_ks(ks)
    table, nan_policy = flags.take_table(given), flags.take_nan_policy(given)
    options = KMedoids(values[-1], **given, nan_policy=nan_policy)._options()
    if plot:
        from dkmed.results.plots import check_plot_target

        check_plot_target(plot, overwrite=overwrite)
    found = sweep_dataset(flags.open_input(data, options, table), options, values)
    columns = {"k": values, "cost": found.costs.tolist(), "silhouette": found.silhouettes.tolist()}
    if as_json:
        medoids = [indices.tolist() for indices in found.medoid_indices]
        screen.print_json(
            columns
            | {"medoid_indices": medoids, "suggested_k": found.suggested_k, "rule": found.rule}
        )
    else:
        screen.print_table((columns | {"silhouette": found.silhouettes.round(4).tolist()}).items())
        click.echo(f"\nSuggested k: {found.suggested_k}, which has the {found.rule}.")
    if plot:
        found.plot(plot, overwrite=overwrite)
