"""Labels as a Zarr group or as a table, by the name of the target."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dkmed.pipeline.predict import Assignment
    from dkmed.results.record import Result


def _is_zarr(path: str) -> bool:
    return path.rstrip("/").lower().endswith(".zarr")


def check_labels_target(path: str, **where: Any) -> None:
    if _is_zarr(path):
        from dkmed.results.store.target import check_target
    else:
        from dkmed.results.label_table import check_target  # type: ignore[assignment]

    check_target(path, **where)


def write_labels(path: str, assignment: "Assignment", result: "Result", **where: Any) -> None:
    if _is_zarr(path):
        from dkmed.results.store.saving import save_labels

        n_rows, chunk_rows = assignment.dataset.n_rows, assignment.chunk_rows()
        save_labels(path, n_rows, assignment.write, chunk_rows=chunk_rows, **where)
    else:
        from dkmed.results.label_table import write_table
        from dkmed.results.wording import medoid_column

        source, names = assignment.dataset.given, medoid_column(result)
        write_table(path, source, assignment.pieces(), medoids=names, **where)
