"""Labels and medoids as a table, and labels also as a Zarr group or a folder, by the path."""

import os
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from dkmed.errors import InputError

if TYPE_CHECKING:
    from dkmed.pipeline.inputs.dataset import Dataset
    from dkmed.pipeline.predict import Assignment
    from dkmed.pipeline.stage import Fit
    from dkmed.results.record import Result

_ADDED_TO_LABELS = 3  # columns, at most


def _is_zarr(path: str) -> bool:
    return path.rstrip("/").lower().endswith(".zarr")


def _is_folder(path: str) -> bool:
    return path.endswith(("/", os.sep)) and not _is_zarr(path)


def workers_write(path: str) -> bool:
    return _is_zarr(path) or _is_folder(path)


def check_labels_target(path: str, **where: Any) -> None:
    if _is_zarr(path):
        from dkmed.results.store.target import check_target as check
    elif _is_folder(path):
        from dkmed.results.tables.folder import check_folder as check  # type: ignore[assignment]
    elif not os.path.splitext(path)[1]:
        raise InputError(
            f"{path} has no ending",
            "end it in .csv, .tsv, .parquet, .xlsx, .geojson or .zarr, or in / for a folder",
        )
    else:
        from dkmed.results.tables.writing import check_target as check  # type: ignore[assignment]

    check(path, **where)


def check_medoids_target(path: str, **where: Any) -> None:
    from dkmed.results.tables.writing import check_target

    if workers_write(path):
        raise InputError(
            f"--medoids writes one file, not {path}",
            "end it in .csv, .tsv, .parquet, .xlsx or .geojson",
        )
    check_target(path, **where)


def check_contents(path: str, dataset: "Dataset", k: int | None = None) -> None:
    """Refuse before the work what the format could not hold: of all rows, or of k medoids."""
    if workers_write(path):
        return
    from dkmed.kinds import RowKind
    from dkmed.results.tables import workbook
    from dkmed.results.tables.medoids import ADDED
    from dkmed.results.tables.writing import GEOJSON, WORKBOOK, suffix_of

    if suffix_of(path) == GEOJSON and dataset.metric.row_kind is not RowKind.PLACES:
        raise InputError(
            "GeoJSON needs rows that are places",
            "use metric='geo' or metric='haversine', or write another format",
        )
    if suffix_of(path) != WORKBOOK:
        return
    source = (k and dataset.sites) or dataset.given
    width = len(source.table.columns) if source.table else 0
    if (
        k
        and not (source.table and source.table.has_values)
        and not dataset.metric.row_kind.is_matrix
    ):
        width += _values_in_a_row(source.unpicked or source)
    workbook.check_shape(k or source.n_rows, width + (len(ADDED) if k else _ADDED_TO_LABELS))
    if source.table and source.n_rows <= workbook.MOST_ROWS:  # more are not worth a read for this
        workbook.check_texts(source.table)


def _values_in_a_row(source: Any) -> int:
    if lengths := source.lengths:
        return lengths.span[1] if lengths.span and source.dtype.kind == "f" else 1
    return 2 if source.is_wide else source.n_columns


def _places(dataset: "Dataset", rows: Any) -> Any:
    found = dataset.metric.plain().display().places(rows)
    return found and found[0]


def write_medoids(path: str, done: "Fit", **where: Any) -> None:
    from dkmed.results.tables.medoids import medoid_table
    from dkmed.results.tables.writing import (
        Contents,
        is_text_file,
        tell_of_decimal_commas,
        write_contents,
    )

    result, dataset = done.result, done.plan.dataset
    table = medoid_table(result, done.written_medoids if is_text_file(path) else None)

    def places(lo: int, hi: int) -> Any:
        return _places(dataset, result.centers[lo:hi])

    write_contents(path, Contents(table.schema, table.column_names, [table], places), **where)
    tell_of_decimal_commas(path, dataset.sites or dataset.given)


def write_labels(path: str, assignment: "Assignment", result: "Result", **where: Any) -> None:
    if _is_zarr(path):
        from dkmed.results.store.saving import save_labels

        n_rows, chunk_rows = assignment.dataset.n_rows, assignment.chunk_rows()
        return save_labels(path, n_rows, assignment.write, chunk_rows=chunk_rows, **where)
    from dkmed.results.names import medoid_column
    from dkmed.results.tables.folder import writing_folder
    from dkmed.results.tables.labels import Form, write_table
    from dkmed.results.tables.own_columns import OwnColumns
    from dkmed.runtime.crew import reading_on

    dataset, names = assignment.dataset, medoid_column(result)
    reader = cache(lambda: dataset.rows.reader(0, dataset.n_rows))

    def places(lo: int, hi: int) -> Any:
        return _places(dataset, reader().read(lo, hi))

    with reading_on(assignment.options):
        if not _is_folder(path):
            pieces = assignment.pieces()
            return write_table(path, dataset.given, pieces, medoids=names, places=places, **where)
        own = OwnColumns(dataset.given, as_written=False)
        first = next(filter(len, own.pieces()))
        form = Form.of(own, first, names)
        assignment.write_files(own, first, partial(writing_folder, path, form, **where))
