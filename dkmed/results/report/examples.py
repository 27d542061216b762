"""Each medoid's own text and its neighbours', for rows whose numbers say nothing to a reader."""

from typing import Any, NamedTuple

from dkmed.messages import shortened
from dkmed.results.cells import clustered_columns, own_records
from dkmed.results.names import text_column
from dkmed.results.record import MOST_EXAMPLES, Result
from dkmed.results.traits.sample import in_order

_MOST_LETTERS = 600  # a paragraph; `medoids` has the whole


class Example(NamedTuple):
    label: int
    text: str | None
    neighbours: list[tuple[int, str | None]]  # each one's row and text


def medoid_texts(result: Result) -> list[str | None] | None:
    records = own_records(result)
    if (name := text_column(records, clustered_columns(result))) is None:
        return None
    return [None if text is None else shortened(str(text), _MOST_LETTERS) for text in records[name]]


def examples(result: Result) -> dict[str, Any]:
    """The heaviest cluster's first."""
    texts, held = medoid_texts(result), result.profile.neighbours
    found = {
        label: Example(label, texts[label] if texts else None, [])
        for label in in_order(result.cluster_weights, 0, MOST_EXAMPLES).tolist()
    }
    for label, row, text in zip(held.labels, held.rows, held.texts, strict=True) if held else ():
        if label in found:
            found[label].neighbours.append((row, text))
    return {"lines": list(found.values()), "has_texts": bool(texts or (held and any(held.texts)))}
