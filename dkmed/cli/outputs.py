"""Labels as a Zarr group, a table or a folder of tables, by the name of the target."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

from dkmed.errors import InputError

if TYPE_CHECKING:
    from dkmed.pipeline.predict import Assignment
    from dkmed.results.record import Result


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
        from dkmed.results.label_folder import check_folder as check  # type: ignore[assignment]
    elif not os.path.splitext(path)[1]:
        raise InputError(
            f"{path} has no ending", "end it in .csv, .tsv, .parquet or .zarr, or in / for a folder"
        )
    else:
        from dkmed.results.label_table import check_target as check  # type: ignore[assignment]

    check(path, **where)


def write_labels(path: str, assignment: "Assignment", result: "Result", **where: Any) -> None:
    if _is_zarr(path):
        from dkmed.results.store.saving import save_labels

        n_rows, chunk_rows = assignment.dataset.n_rows, assignment.chunk_rows()
        return save_labels(path, n_rows, assignment.write, chunk_rows=chunk_rows, **where)
    from dkmed.results.label_folder import writing_folder
    from dkmed.results.label_table import Form, write_table
    from dkmed.results.own_columns import OwnColumns
    from dkmed.results.wording import medoid_column
    from dkmed.runtime.crew import reading_on

    source, names = assignment.dataset.given, medoid_column(result)
    with reading_on(assignment.options):
        if not _is_folder(path):
            return write_table(path, source, assignment.pieces(), medoids=names, **where)
        own = OwnColumns(source, as_written=False)
        first = next(filter(len, own.pieces()))
        form = Form.of(own, first, names)
        assignment.write_files(own, first, partial(writing_folder, path, form, **where))
