"""The user's own cells of a few rows, in the order in which they are shown."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dkmed.results.record import Records, Result
from dkmed.results.subject import is_opaque, stem

MOST_COLUMNS = 12  # of a table in the report
_OTHER_COLUMNS = 3  # of those, kept for columns that were not clustered, such as a row's name


def clustered_columns(result: Result) -> tuple[str, ...]:
    """The columns of a matrix are sites, and no values of a row."""
    return result.schema.names if result.schema and result.centers is not None else ()


def clustered_first(result: Result, records: Records | None, most: int | None = None) -> Records:
    records = records or {}
    used = {name: records[name] for name in clustered_columns(result) if name in records}
    others = [(name, cells) for name, cells in records.items() if name not in used]
    room = None if most is None else most - min(len(others), _OTHER_COLUMNS)
    return dict([*list(used.items())[:room], *others][:most])


def readable_first(result: Result, records: Records | None, most: int | None = None) -> Records:
    """As `clustered_first`, but without an embedding's numbers if there is anything else."""
    if is_opaque(result) and (stems := {*map(stem, clustered_columns(result))}):
        others = [(name, cells) for name, cells in (records or {}).items() if name not in stems]
        if others:
            return dict(others[:most])
    return clustered_first(result, records, most)


def own_records(result: Result) -> Records:
    """The medoids' records, but for those that dkmed made to show a row by."""
    records, held = result.profile.medoid_records or {}, result.profile.medoid_cells
    return records if held is None else {n: records[n] for n in held.names if n in records}


def decoded_centers(result: Result) -> Any:
    """With their texts put back. A site's text that has no rank has no code, but it has a cell."""
    centers, schema, records = result.centers, result.schema, result.profile.medoid_records or {}
    if centers is None or schema is None or not schema.has_texts:
        return centers
    decoded = centers.astype(object)
    for j, texts in enumerate(schema.categories):
        if texts is not None:
            decoded[:, j] = _texts(centers[:, j], texts)
    for j in schema.ordered:
        if cells := records.get(schema.names[j]):
            for label in np.flatnonzero(centers[:, j] < 0):
                decoded[label, j] = str(cells[label])
    return decoded


def by_step(result: Result) -> np.ndarray:
    """Medoid series as (medoids, steps, channels)."""
    axis = (result.options.get("metric_params") or {}).get("channel_axis") or 2
    centers = result.centers
    return np.moveaxis(centers, axis, 2) if centers.ndim == 3 else centers[:, :, None]


def _texts(codes: np.ndarray, texts: tuple[str, ...]) -> list[str | None]:
    """None for one that is missing or unseen."""
    return [texts[int(code)] if code >= 0 else None for code in codes]


def first_cells(result: Result, order: Callable[..., Records]) -> tuple[Records, int]:
    """The medoids' columns that there is room for, in this order; and the count of all."""
    centers, schema = result.centers, result.schema
    if records := result.profile.medoid_records:
        return order(result, records, MOST_COLUMNS), len(records)
    if centers is None:
        return {}, 0
    if centers.ndim == 1:
        return {"Item": list(centers)}, 1
    records = {}
    for j, column in enumerate(centers[:, :MOST_COLUMNS].T):
        texts = schema.categories[j] if schema else None
        cells = column.tolist() if texts is None else _texts(column, texts)
        records[schema.names[j] if schema else f"Column {j}"] = cells
    return records, centers.shape[1]
