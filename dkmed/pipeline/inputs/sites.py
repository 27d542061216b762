"""A second input, whose rows are the sites. It is held in memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.errors import InputError, RowError
from dkmed.messages import notices_to
from dkmed.metrics.base import Choice, Fitted, Metric
from dkmed.metrics.table import metric_class
from dkmed.sources.arrays.memory import MemorySource, as_csr
from dkmed.sources.base import Container, Schema, Source
from dkmed.sources.options import ReadOptions, Request, Role
from dkmed.sources.reading import unwrapped
from dkmed.sources.rows import container_for, read_rows
from dkmed.sources.rows.layouts import following
from dkmed.sources.spelling import Ignoring, normal
from dkmed.sources.view import dense, entries

MOST_SITES = 100_000


@contextmanager
def naming_the_sites(sites: Source | None = None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        found = sites.placed(error) if sites and isinstance(error, RowError) else error
        raise found.under("in the sites") from error.__cause__


def check_count(n_sites: int, what: str = "sites") -> None:
    if n_sites > MOST_SITES:
        raise InputError(f"{n_sites:,} {what} are past the limit of {MOST_SITES:,}", "pass fewer")


def read_beside(
    container: Container, rows: Source, sites: Any, request: Request, metric_name: Any,
    unused: tuple[str, ...],
) -> tuple[Source, Source, tuple[Container, ReadOptions]]:  # fmt: skip
    """The rows and the sites, with the same columns and the same codes for texts.

    Also the sites as they were opened, whose `unused` columns serve other options.
    """
    if request.kind.is_matrix:
        raise InputError(
            f"metric={metric_name!r} takes its sites from the matrix",
            "leave sites out, and pass candidates to choose among them",
        )
    like, request = rows.schema, replace(request, role=Role.SITES, n_features=rows.n_features)
    borrowed = replace(request.options, weights=None, sheet=None, are_borrowed=True)
    borrowed = replace(borrowed, columns=None, exclude=None) if like else borrowed
    # What a program holds has a layout of its own.
    transpose = borrowed.transpose if isinstance(sites, str | os.PathLike) else None
    borrowed = replace(borrowed, series=None, transpose=transpose)
    sites, options = unwrapped(sites, borrowed)
    theirs = replace(request, options=options)
    with notices_to(None):
        with naming_the_sites():
            held = container_for(sites, theirs)
            layout = request.options.series, bool(request.options.transpose)
            theirs = following(held, theirs, *layout)
            home, theirs = (held, theirs.options), leaving_out(unused, held, theirs)
            if like and any(like.categories):
                own = read_rows(held, theirs.stating(columns=options.columns or like.names))
                like = _with_texts_of(like, own.schema)
            second = read_rows(held, replace(theirs, like=like))
        if like != rows.schema:
            rows = read_rows(container, replace(request.stating(columns=None), like=like))
    return rows, second, home


def leaving_out(columns: tuple[str, ...], container: Any, request: Request) -> Request:
    """Where they would be clustered. One that the table lacks is refused later, by its option."""
    options = request.options
    if not columns or options.pairs or options.series or options.transpose:
        return request
    names = {normal(c.name, Ignoring.CASE) for c in getattr(container, "columns", ())}
    found = [name for name in columns if normal(name, Ignoring.CASE) in names]
    found = [name for name in found if name not in (options.columns or ())]
    return request.stating(exclude=(*(options.exclude or ()), *found) or None)


def _with_texts_of(schema: Schema, other: Schema | None) -> Schema:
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
        raise InputError("sites has no rows", "pass at least as many as there are to be medoids")
    if sites.n_features != rows.n_features:
        raise InputError(
            f"the sites have {sites.n_features} columns and the rows {rows.n_features}",
            "give both the same columns",
        )
    with naming_the_sites():
        if metric.keeps_sparse and not sites.is_sparse:
            given = sites.take()
            sites = MemorySource(as_csr(given.astype(np.promote_types(given.dtype, "f4"))))
        raw = (entries(sites) if metric.keeps_sparse else dense(sites)).take()
        centers = raw if isinstance(raw, np.ndarray) else metric.centers(raw[:1], np.arange(1))
        beside = Fitted(centers, rows.schema, are_sites=True)
        metric = metric_class(choice.metric).open(choice, rows, beside)
    if metric.holds_rows:
        raw = rows.n_rows + np.arange(sites.n_rows, dtype=np.float64)[:, None]
    return metric, raw
