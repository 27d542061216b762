"""Labels as a folder of Parquet files, each of which a task writes.

Until all the others are written, the last file holds a line of text. So no program can read an
unfinished folder as a whole one, even on a store where nothing can be renamed or deleted.
"""

import json
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dkmed.errors import InputError
from dkmed.results.store import swap
from dkmed.results.store.target import Kind, building, check_target, taken_over
from dkmed.results.tables.labels import Form
from dkmed.results.tables.writing import write_parquet
from dkmed.storage import Location, PathOrUrl

_NOTE, _FORMAT = "_dkmed.json", "dkmed-label-folder"  # readers of Parquet pass over such a name
_UNFINISHED = b"dkmed has not finished writing this folder.\n"


def _peek(folder: Location) -> dict[str, Any] | None:
    try:
        note = json.loads(folder.read(_NOTE) or b"")
        return note if note["format"] == _FORMAT else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


_OWN = re.compile(r"part-\d+\.parquet|\.part-\d+\.parquet\.\w+\.partial|\.DS_Store")
FOLDER = Kind("a folder of dkmed's labels", _NOTE, _peek, _OWN.fullmatch, may_be_empty=True)


def check_folder(path: PathOrUrl, *, inputs: Iterable[Any] = (), **where: Any) -> None:
    target = Location(path)
    given, part = (
        [Location(x) for x in inputs if isinstance(x, str)],
        target.child("part-0.parquet"),
    )
    if any(each.would_read(target) or each.would_read(part) for each in given):
        raise InputError(f"{target} is an input, holds one or lies in one", "choose another path")
    check_target(path, inputs=inputs, kind=FOLDER, **where)


@dataclass(frozen=True)
class FolderSink:
    """It is small, and it can be pickled."""

    folder: Location
    run: str
    form: Form
    digits: int  # in a file's name, which is its first row, so that names sort as rows do

    def name(self, lo: int) -> str:
        return f"part-{lo:0{self.digits}}.parquet"

    def write(
        self, lo: int, own: Iterable[pa.Table], labels: np.ndarray, distances: np.ndarray
    ) -> None:
        self.check_seen()
        file = self.folder.child(self.name(lo))
        with self.folder.failures("write", OSError), file.replacing() as stream:
            write_parquet(stream, self.form.schema, self.form.labelled(own, [(labels, distances)]))

    def check_seen(self) -> None:
        with self.folder.failures("read"):
            note = _peek(self.folder)
        if note is None:
            raise self.folder.unseen_output()
        if note.get("run") != self.run:
            raise taken_over(self.folder)


@contextmanager
def writing_folder(
    path: PathOrUrl, form: Form, last_start: int, *, overwrite: bool, storage_options: Any = None
) -> Iterator[FolderSink]:
    """The file that begins at row `last_start` must be written last."""
    run, target = secrets.token_hex(16), Location.resolved(path, storage_options)
    with building(target, run, overwrite=overwrite, kind=FOLDER) as folder:
        sink = FolderSink(folder, run, form, len(str(last_start)))

        def note(complete: bool) -> None:
            fields = {"format": _FORMAT, "format_version": 1, "complete": complete, "run": run}
            folder.write(_NOTE, json.dumps(fields).encode())

        with folder.failures("write"):
            note(False)
            folder.write(sink.name(last_start), _UNFINISHED)
        yield sink
        sink.check_seen()
        with folder.failures("write"):
            note(True)
            if folder.is_local:
                swap.sync(folder.child(_NOTE).path)
                swap.sync(folder.path)
