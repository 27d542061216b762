"""What was read, in the user's terms: "94 sequences of 572 to 789 letters"."""

from dkmed.kinds import RowKind
from dkmed.messages import counted
from dkmed.sources.base import Lengths, Source
from dkmed.sources.options import Request


def what_was_read(source: Source, request: Request) -> str:
    kind, n, width = request.kind, source.n_rows, source.n_features
    if source.lengths and kind is RowKind.TEXTS:
        return f"{counted(n, source.noun or 'text')} of {_span(source.lengths, 'letter')}"
    if source.lengths:
        channels = source.lengths.channels
        several = f" in {channels:,} channels" * (channels > 1)
        return f"{n:,} series of {_span(source.lengths, 'step')}{several}"
    if width is None:
        return counted(n, "item")
    if kind is RowKind.COSTS:
        return f"{counted(n, 'client')} and {counted(width, 'site')}"
    if kind is RowKind.DISTANCES and n == width:
        return f"the distances among {counted(n, 'item')}"
    if kind is RowKind.DISTANCES:
        return f"the distances from {counted(n, 'item')} to {width:,}"
    if kind is RowKind.PLACES:
        return counted(n, "place")
    rows = counted(n, source.noun or "sparse " * source.is_sparse + "row")
    if request.params.get("packed"):
        return f"{rows} of {8 * width:,} packed bits"
    return f"{rows} of {counted(width, 'bit' if source.is_boolean else 'column')}"


def _span(lengths: Lengths, unit: str) -> str:
    if lengths.span is None:
        return f"about {counted(round(lengths.sampled.mean()), unit)}"
    shortest, longest = lengths.span
    start = "up to " if shortest is None else f"{shortest:,} to " * (shortest < longest)
    return start + counted(longest, unit)
