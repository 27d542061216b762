"""The chosen rows or sites as a table: four columns about each cluster, then the input's own."""

import base64
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.results.cells import by_step, clustered_columns
from dkmed.results.record import MedoidCells, Records, Result
from dkmed.results.subject import is_series, stem
from dkmed.sources.tables.excerpts import apart
from dkmed.sources.tables.table import Table, distinct_names

if TYPE_CHECKING:
    import pandas as pd

ADDED = ("cluster", "position", "size", "weight")
_ITEM = "item"


def _column(cells: Any) -> Any:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return pa.array(
            [c if c is None else str(c).encode(errors="replace").decode() for c in cells]
        )


def table_columns(table: Table, rows: list[int], written: pa.Table, own: Records) -> dict[str, Any]:
    """Its index, and then its `written` cells with their types. `own` has any names."""
    names = written.column_names
    index = table.index_at(rows) or {title: own[title] for title in own if title not in names}
    titles = distinct_names([*names, *index])[len(names) :] + names
    typed = map(table.typed, table.columns, written.columns)
    return dict(zip(titles, [*index.values(), *typed], strict=True))


def kept(columns: dict[str, Any], has_values: bool) -> MedoidCells:
    table, stream = pa.table({n: _column(c) for n, c in columns.items()}), pa.BufferOutputStream()
    table = pa.table([apart([own], np.arange(len(own))) for own in table.columns], list(columns))
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return MedoidCells(list(columns), base64.b64encode(stream.getvalue()).decode(), has_values)


def _opened(held: MedoidCells) -> dict[str, Any]:
    if not held.arrow:
        return {}
    try:
        table = pa.ipc.open_stream(base64.b64decode(held.arrow)).read_all()
        table.validate(full=True)  # Arrow trusts the offsets in a stream
    except (pa.ArrowException, ValueError, OSError):
        raise InputError("The medoids' cells in this result are damaged", "fit it again") from None
    return dict(zip(table.column_names, table.columns, strict=True))


def columns_of(rows: Any, names: Any = ()) -> dict[str, Any]:
    """Of a matrix. Sparse rows give lists, since they may have millions of columns."""
    if hasattr(rows, "tocsr"):
        starts = rows.indptr.astype(np.int64)
        parts = {"columns": rows.indices, "values": _native(rows.data)}
        return {name: pa.LargeListArray.from_arrays(starts, own) for name, own in parts.items()}
    return dict(zip(names or map(str, range(rows.shape[1])), _native(rows).T, strict=True))


def _native(values: np.ndarray) -> np.ndarray:
    """In a type that every format has."""
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.dtype.itemsize <= 4 else np.float64)
    return values.astype(values.dtype.newbyteorder("="))


def _values(result: Result) -> dict[str, Any]:
    if (centers := result.centers) is None:
        return {}
    if centers.ndim == 1:
        return {"text" if all(isinstance(c, str) for c in centers) else _ITEM: list(centers)}
    if not is_series(result):
        return columns_of(centers, clustered_columns(result))
    if centers.ndim == 2:
        return columns_of(centers)
    series, origin = by_step(result), result.profile.origin
    named = origin.series[2:] if origin and origin.series else ()
    names = named or [f"channel {j}" for j in range(series.shape[2])]
    return {n: [one[~np.isnan(one)] for one in series[:, :, j]] for j, n in enumerate(names)}


def _own(result: Result) -> list[tuple[str, Any]]:
    if held := result.profile.medoid_cells:
        return [*_opened(held).items(), *({} if held.has_values else _values(result)).items()]
    # An older result has a table's cells as JSON values, or else some that stand for the centres.
    records, used = result.profile.medoid_records or {}, {*map(stem, clustered_columns(result))}
    return list((records if used and used <= {*records} else records | _values(result)).items())


def medoid_table(result: Result, written: pa.Table | None = None) -> pa.Table:
    """`written` stands in for those columns. An added one gives way to one of the same name."""
    own = _own(result)
    if written is not None and written.num_columns:
        own = [(n, written[n] if n in written.column_names else cells) for n, cells in own]
    names = distinct_names([*(name for name, _ in own), *ADDED])
    added = np.arange(len(result.medoid_indices), dtype=np.int32), result.medoid_indices
    columns = [*added, result.profile.sizes, result.cluster_weights, *(cells for _, cells in own)]
    return pa.table(list(map(_column, columns)), names[-len(ADDED) :] + names[: -len(ADDED)])


def medoid_frame(result: Result) -> "pd.DataFrame":
    frame, held = (
        medoid_table(result).to_pandas(integer_object_nulls=True),
        result.profile.medoid_cells,
    )
    if frame.columns[-1] == _ITEM and not (held and held.has_values) and result.n_features is None:
        frame[_ITEM] = result.centers  # the objects themselves
    return frame
