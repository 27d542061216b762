"""The report's section on what sets each cluster apart."""

from typing import Any, NamedTuple

import numpy as np

from dkmed.messages import shortened
from dkmed.results.cells import clustered_columns
from dkmed.results.record import Result, Trait, Traits
from dkmed.results.report import trait_plot
from dkmed.results.traits import phrases
from dkmed.results.traits.phrases import percent, value_text
from dkmed.results.traits.sample import largest
from dkmed.results.wording import names_among

_MOST_CLUSTERS, _MOST_COLUMNS = 1000, 20  # a browser is slow with a larger table
_MARKS = {"all rows": "", "sample": "~", "medoid": "*"}
_SHADES = (phrases.MARKED, 0.55, 0.8)  # the contrasts at which a cell's colour deepens


class Cell(NamedTuple):
    text: str
    detail: str
    shade: str  # a class of the style sheet


def _cell(trait: Trait, entry: int, basis: str) -> Cell:
    """Entry −1 is all rows."""
    typical, detail = trait.typical[entry], ""
    if typical is None:
        return Cell("–", "", "")
    if basis != "medoid" or entry < 0:
        if trait.shares and trait.usual_shares:
            usual = f" (all: {percent(trait.usual_shares[entry])})"
            detail = percent(trait.shares[entry]) + usual * (entry >= 0)
        elif trait.low and trait.high and trait.low[entry] < trait.high[entry]:
            detail = " to ".join(value_text(trait, ends[entry]) for ends in (trait.low, trait.high))
    contrast = trait.contrasts[entry] if entry >= 0 else 0
    depth = sum(abs(contrast) >= shade for shade in _SHADES)
    shade = f"{'above' if contrast > 0 else 'below'}{depth}" if depth else ""
    return Cell(value_text(trait, typical), detail, shade)


def comparison(result: Result, traits: Traits) -> dict[str, Any] | None:
    if not traits.columns:
        return None
    sizes, weights = result.profile.sizes, result.cluster_weights
    bases, words = phrases.bases(traits, sizes), phrases.sets_apart(traits)
    tabled, drawn = largest(weights, _MOST_CLUSTERS), largest(weights, trait_plot.MOST_LINES)
    if len(drawn) < len(sizes):
        tabled, drawn = (
            some[np.argsort(-weights[some], kind="stable")] for some in (tabled, drawn)
        )
    columns = phrases.most_telling(traits, tabled, weights, _MOST_COLUMNS)
    panels = phrases.most_telling(traits, drawn, weights, trait_plot.MOST_PANELS)
    names = _names(result)
    lines = [f"{j} {_MARKS[bases[j]]} {shortened(names[j], 16)}".split() for j in drawn]
    first = f"all {_MARKS[bases[-1]]}".strip()
    return {
        "png": trait_plot.traits_png(panels, drawn, [first, *map(" ".join, lines)], sizes),
        "n_drawn": len(drawn),
        "n_panels": len(panels),
        "n_columns": len(traits.columns) + traits.n_hidden,
        "columns": columns,
        "kinds": {trait.kind for trait in (*columns, *panels)},
        "bases": set(bases),
        "n_sampled": sum(traits.counts),
        "names": names,
        "lines": [
            {
                "label": j,
                "mark": _MARKS[bases[j]],
                "rows": sizes[j] if j >= 0 else sizes.sum(),
                "words": words[j] if j >= 0 else [],
                "cells": [_cell(trait, j, bases[j]) for trait in columns],
            }
            for j in np.append(-1, tabled).tolist()
        ],
    }


def _names(result: Result) -> list[str]:
    """Of the medoids: the texts that they are, or a column of their names."""
    centers, records = result.centers, result.profile.medoid_records or {}
    if centers is not None and centers.ndim == 1 and all(isinstance(c, str) for c in centers):
        return [shortened(text) for text in centers]
    used = clustered_columns(result)
    if used or centers is None:
        others = {name: cells for name, cells in records.items() if name not in used}
        # A few medoids may well differ in a column of categories; ten more rows seldom do.
        far = {} if result.profile.n_sites is not None else result.profile.far_records or {}
        unique = {
            n: c
            for n, c in others.items()
            if len({*map(str, far.get(n, ()))}) == len(far.get(n, ()))
        }
        if names := names_among(unique):
            return [shortened(name) for name in names]
    return [""] * len(result.medoid_indices)
