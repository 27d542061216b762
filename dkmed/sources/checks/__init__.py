"""Checks on a sample, before the work: is the input what it is taken for?

A check gives warnings that name their remedies, and never changes a result.
"""

from dkmed.kinds import RowKind
from dkmed.sources.checks.sample import Sample
from dkmed.sources.formats import loaded

_COLUMNS = ("columns.check_columns", "strays.check_strays", "tables.check_table")
_CHECKS = {
    RowKind.NUMBERS: _COLUMNS,
    RowKind.BITS: _COLUMNS,
    RowKind.OBJECTS: _COLUMNS,
    RowKind.MIXED: _COLUMNS,
    RowKind.PLACES: (),
    RowKind.SERIES: ("series.check_series",),
    RowKind.TEXTS: ("texts.check_texts",),
    RowKind.DISTANCES: ("matrices.check_distances",),
    RowKind.COSTS: ("matrices.check_costs",),
}


def slips(sample: Sample) -> list[str]:
    names, options = _CHECKS[sample.request.kind], sample.request.options
    if names is _COLUMNS and (options.series or options.transpose):  # its columns were lines
        return []
    # An array has no need of Arrow.
    names = tuple(name for name in names if sample.table or not name.startswith("tables."))
    return [message for name in names for message in loaded(f"checks.{name}")(sample)]
