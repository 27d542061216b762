"""A result as one HTML page that needs neither the network nor the data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from dkmed._version import __version__
from dkmed.results import cells, subject, wording
from dkmed.results.names import called, medoid_names
from dkmed.results.pictures.drawing import Canvas, cluster_colors, render, style
from dkmed.results.pictures.kinds import obstacle
from dkmed.results.pictures.loads import MOST_SITES, draw_histograms, draw_loads
from dkmed.results.pictures.medoids import draw_medoids
from dkmed.results.pictures.rows import draw_rows
from dkmed.results.pictures.silhouettes import draw_silhouettes
from dkmed.results.pictures.traits import draw_traits
from dkmed.results.record import MOST_LINES, MOST_QUANTILE_ROWS, PROJECTION, Records, Result, Traits
from dkmed.results.report import facts
from dkmed.results.report.comparison import comparison
from dkmed.results.report.examples import examples
from dkmed.results.report.markup import fill
from dkmed.results.single_file import local_target, write_file
from dkmed.results.traits.features import MOST_CHANNELS
from dkmed.results.traits.phrases import agreements, strongest_first
from dkmed.results.traits.sample import MOST_SERIES, in_order, largest, traits_of
from dkmed.storage import Location, PathOrUrl

_MOST_CLUSTERS = 10_000  # a browser stalls on a longer table
_FEWEST_CLUSTERS_FOR_HISTOGRAMS = 20
_WIDE, _NARROW = Canvas(), Canvas(is_narrow=True)


class _Cells(NamedTuple):
    """The first columns of a few rows."""

    names: list[str]
    rows: list[tuple[Any, ...]]
    n_hidden: int


def check_report_target(path: PathOrUrl, *, overwrite: bool) -> Location:
    """Raise now what `write_report` would raise later."""
    return local_target(path, (".html", ".htm"), overwrite)


def write_report(
    result: Result, path: PathOrUrl, *, overwrite: bool = False, certify: str = "--certify"
) -> None:
    """`certify` is that option as the reader would write it."""
    target = check_report_target(path, overwrite=overwrite)
    write_file(target, page_of(result, certify).encode())


@style
def page_of(result: Result, certify: str) -> str:
    profile, weights, k = result.profile, result.cluster_weights, len(result.medoid_indices)
    traits, is_weighted = traits_of(result), wording.is_weighted(result)
    is_plan, telling = subject.is_plan(result), subject.telling_traits(result, traits)
    far = cells.readable_first(result, profile.far_records, cells.MOST_COLUMNS)
    are_many = k >= _FEWEST_CLUSTERS_FOR_HISTOGRAMS
    return fill(
        "report.html",
        result=result,
        profile=profile,
        k=k,
        version=__version__,
        gap=wording.describe_gap(result.cost, result.lower_bound),
        constraints=wording.constraints(result),
        fixed={*(profile.fixed or ())},
        loose=wording.describe_loose_bound(result, certify),
        tiny=wording.tiny_clusters(result),
        most_tiny=_MOST_CLUSTERS,
        tiny_words=wording.describe_tiny_clusters(result),
        facts=facts.what_was_clustered(result, is_weighted),
        options=facts.options_in_play(result.options),
        unit=profile.origin and profile.origin.unit,
        is_squared=wording.is_squared(result),
        is_weighted=is_weighted,
        is_costs=subject.is_costs(result),
        costs_are_sampled=result.n_rows > MOST_QUANTILE_ROWS,
        has_sites=profile.n_sites is not None,
        is_coverage=result.options.get("objective") == "coverage",
        reach=wording.describe_reach(result),
        sizes_words=wording.describe_sizes(result),
        size_columns=wording.size_columns(result),
        parts=wording.named_parts(result),
        covered=wording.percent(1 - wording.share_left_out(result)),
        n_unserved=wording.count_left_out(result)[1],
        plan=_plan(result) if is_plan else None,
        silhouette=wording.mean_silhouette(result),
        spreads=wording.spreads(result),
        colors=[to_hex(tuple(color)) for color in cluster_colors(np.arange(k))],
        names=medoid_names(result),
        examples=examples(result) if subject.is_opaque(result) else None,
        comparison=comparison(result, traits, telling),
        untelling=None if telling or is_plan else comparison(result, traits, traits.columns),
        others=comparison(result, traits, strongest_first(traits.others, weights)),
        n_unread=traits.n_unread,
        agreements=agreements(traits, profile.sizes, is_weighted),
        trait_picture=_drawn(draw_traits, result) if telling and not is_plan else None,
        picture=None if obstacle(result, "rows") else _picture(result),
        silhouettes=None
        if is_plan or obstacle(result, "silhouette")
        else _drawn(draw_silhouettes, result),
        most_lines=MOST_LINES,
        histograms=_drawn(draw_histograms, result) if are_many else None,
        series=_series(result, traits) if subject.is_series(result) else None,
        listed=largest(weights, _MOST_CLUSTERS).tolist(),
        medoid_cells=_by_row(*cells.first_cells(result, cells.readable_first), k),
        far_cells=_by_row(far, len(profile.far_records or ()), len(profile.far_indices)),
    )


def _drawn(draw: Callable[[Result, Canvas], Figure], result: Result) -> list[bytes]:
    return [render(draw(result, canvas)) for canvas in (_WIDE, _NARROW)]


def _picture(result: Result) -> dict[str, Any]:
    wide, narrow = (draw_rows(result, canvas) for canvas in (_WIDE, _NARROW))
    return {
        **wide._asdict(),
        "pngs": [render(wide.figure), render(narrow.figure)],
        "is_projection": tuple(result.profile.axes) == PROJECTION,
        "is_map": subject.is_map(result),
    }


def _plan(result: Result) -> dict[str, Any]:
    return {
        "mean": wording.mean_trip(result),
        "longest": result.profile.radii.max(),
        "unit": wording.unit_of_trips(result),
        "named": in_order(result.cluster_weights, MOST_LINES).tolist(),
        "n_drawn": min(len(result.medoid_indices), MOST_SITES),
        "called": called(result),
        "pngs": _drawn(draw_loads, result),
    }


def _series(result: Result, traits: Traits) -> dict[str, Any]:
    return {
        "pngs": _drawn(draw_medoids, result),
        "has_bands": traits.bands is not None,
        "is_sampled": traits.counts != result.profile.sizes.tolist(),
        "count": min(len(result.medoid_indices), MOST_SERIES),
        "hidden_channels": max(0, cells.by_step(result).shape[2] - MOST_CHANNELS),
    }


def _by_row(records: Records, n_columns: int, n_rows: int) -> _Cells:
    rows = [tuple(column[row] for column in records.values()) for row in range(n_rows)]
    return _Cells(list(records), rows, n_columns - len(records))
