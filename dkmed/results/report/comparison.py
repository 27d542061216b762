"""The report's section on what sets each cluster apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dkmed.results.record import MOST_LINES, Result, Trait, Traits
from dkmed.results.traits import phrases
from dkmed.results.traits.phrases import percent, value_text
from dkmed.results.traits.sample import in_order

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


def comparison(result: Result, traits: Traits, among: Sequence[Trait]) -> dict[str, Any] | None:
    """Of the clustered columns, or of the others."""
    if not among:
        return None
    sizes, weights = result.profile.sizes, result.cluster_weights
    bases, words = phrases.bases(traits, sizes), phrases.sets_apart(among, traits.counts)
    tabled = in_order(weights, MOST_LINES, _MOST_CLUSTERS)
    columns = phrases.most_telling(among, tabled, weights, _MOST_COLUMNS)
    return {
        "n_columns": len(among) + traits.n_hidden * (among is traits.columns),
        "columns": columns,
        "kinds": {trait.kind for trait in columns},
        "bases": set(bases),
        "n_sampled": sum(traits.counts),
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
