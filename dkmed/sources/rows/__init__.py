"""The second step of reading: each kind of row has one function that takes any container."""

import os
from dataclasses import replace
from typing import Any, NamedTuple

from dkmed.kinds import RowKind
from dkmed.sources.base import Container, Source
from dkmed.sources.formats import loaded
from dkmed.sources.open import open_container
from dkmed.sources.options import Request, Role
from dkmed.sources.paths import Paths, is_path_list, names_a_file


class _Reading(NamedTuple):
    function: str  # of a container and a request
    ranks: tuple[int, ...] = (2,)  # of the arrays that it takes
    items: tuple[type, ...] = ()  # a list of these is rows, and never files


_KINDS = {
    RowKind.NUMBERS: _Reading("rows.numbers.read_numbers"),
    RowKind.PLACES: _Reading("rows.numbers.read_numbers"),
    RowKind.BITS: _Reading("rows.numbers.read_numbers"),
    RowKind.MIXED: _Reading("rows.numbers.read_numbers"),
    RowKind.SERIES: _Reading("rows.series.read_series", (2, 3)),
    RowKind.TEXTS: _Reading("rows.texts.read_texts", (1, 2), (str,)),
    RowKind.OBJECTS: _Reading("rows.objects.read_objects", (2,), (str, os.PathLike)),
    RowKind.DISTANCES: _Reading("rows.distances.read_distances", (1, 2)),
    RowKind.COSTS: _Reading("rows.costs.read_costs"),
}


def container_for(data: Any, request: Request) -> Container:
    reading = _KINDS[_settled(request).kind]
    if is_path_list(data) and not isinstance(data[0], reading.items):
        data = Paths(data)
    if reading is _KINDS[RowKind.OBJECTS] and request.role is Role.PREDICT and type(data) is str:
        data = data if names_a_file(data) else None  # a lone item, which is refused as that
    ranks = (1, 2) if request.role is Role.VALUES else reading.ranks
    return open_container(data, request.options, ranks)


def read_rows(container: Container, request: Request) -> Source:
    request = _settled(request)
    container, options = container.holding(request.kind), request.options
    if options.series is not None and request.kind is not RowKind.SERIES:
        return loaded("rows.series.read_even_series")(container, request)
    if options.transpose and request.kind is not RowKind.COSTS:  # whose sites have names too
        container = loaded("rows.transposed.transposed")(container, request)
        request = request.stating(columns=None, exclude=None)
    source = loaded(_KINDS[request.kind].function)(container, request)
    if not (options.series or options.pairs or options.transpose):  # else its rows are others
        source.names = source.names or container.names
    return source


def _settled(request: Request) -> Request:
    """A function that was given numbers before must be given numbers again."""
    is_numbers = request.kind is RowKind.OBJECTS and request.n_features is not None
    return replace(request, kind=RowKind.NUMBERS) if is_numbers else request
