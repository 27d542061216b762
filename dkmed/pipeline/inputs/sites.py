"""A second input, whose rows are the sites. It is held in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.base import Choice, Metric, Sited, read_all
from dkmed.metrics.table import metric_class
from dkmed.sources import Schema, Source, open_source
from dkmed.sources.entries import as_read

MOST_SITES = 100_000


@contextmanager
def naming_the_sites() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"in the sites: {error}",)
        raise


def check_count(n_sites: int, what: str = "sites") -> None:
    if n_sites > MOST_SITES:
        raise InputError(f"{n_sites:,} {what} are past the limit of {MOST_SITES:,}: pass fewer.")


def with_texts_of(schema: Schema, other: Schema | None) -> Schema:
    """With the other's texts too. Those that have ranks keep them."""
    theirs = dict(zip(other.names, other.categories, strict=True)) if other else {}
    categories = tuple(
        texts
        if texts is None or j in schema.ordered
        else tuple(sorted({*texts, *(theirs.get(name) or ())}))
        for j, (name, texts) in enumerate(zip(schema.names, schema.categories, strict=True))
    )
    return replace(schema, categories=categories)


def with_sites(metric: Metric, choice: Choice, rows: Source, sites: Source) -> tuple[Metric, Any]:
    """The metric for both inputs, and the sites as a batch that it can prepare."""
    check_count(sites.n_rows)
    if not sites.n_rows:
        raise InputError("sites has no rows: pass at least as many as there are to be medoids.")
    if sites.n_features != rows.n_features:
        raise InputError(
            f"the sites have {sites.n_features} columns and the rows {rows.n_features}: give both "
            "the same columns."
        )
    with naming_the_sites():
        if metric.keeps_sparse and not sites.is_sparse:
            from scipy.sparse import csr_array

            dense = read_all(sites)
            sites = open_source(csr_array(dense.astype(np.promote_types(dense.dtype, "f4"))))
        raw = read_all(as_read(sites, metric.keeps_sparse))
        centers = raw if isinstance(raw, np.ndarray) else metric.centers(raw[:1], np.arange(1))
        metric = metric_class(choice.metric).open(choice, rows, Sited(centers, rows.schema))
    if metric.holds_rows:
        raw = rows.n_rows + np.arange(sites.n_rows, dtype=np.float64)[:, None]
    return metric, raw
