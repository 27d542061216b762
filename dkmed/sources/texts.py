"""A text in each row, as code points, exactly as it was given."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from dkmed.batches import Ragged
from dkmed.errors import InputError
from dkmed.sources.base import Source
from dkmed.sources.many import Paths
from dkmed.sources.opening import open_any
from dkmed.sources.ragged import StoredRagged, check_lengths, column_as_table, has_type, is_missing
from dkmed.sources.request import Request

_MISSING = sys.maxunicode + 1  # no code point, so as a row's only entry it marks a missing text
_CODEC = "utf-32-le", "surrogatepass"
_STEP_ROWS = 1 << 16


class TextSource(StoredRagged):
    def __init__(self, pieces: Iterator[Sequence[Any]], in_memory: bool, scratch: str | None):
        batches = (_code_points(texts, self.n_rows) for texts in pieces)
        super().__init__(batches, np.empty((0, 1), np.uint32), in_memory, scratch)
        # All lengths are known, so blocks can be small enough for the longest stretch.
        self.n_columns = self.most_values

    def text(self, row: int) -> str:
        letters = self.reader(row, row + 1).read(row, row + 1).entries
        return letters.astype("<u4").tobytes().decode(*_CODEC)


def open_texts(data: Any, request: Request) -> Source:
    data = column_as_table(data)
    if isinstance(data, Source):
        return data
    if (texts := _as_list(data)) is not None:
        pieces = (texts[lo : lo + _STEP_ROWS] for lo in range(0, len(texts), _STEP_ROWS))
        return TextSource(pieces, True, None)

    from dkmed.sources.tables.ragged import open_text_column

    if has_type(data, "dask", "DataFrame", "Series") or has_type(data, "dask_expr", "FrameBase"):
        from dkmed.sources.tables.partitions import PartitionedTable

        frame = data if data.ndim == 2 else data.to_frame()
        return open_text_column(PartitionedTable(frame), request, in_memory=False)
    asked = replace(request, like=None, allow_flat=True, lines=True)
    source = open_any(data, replace(asked, opener=lambda t: open_text_column(t, request)))
    if source.n_features is not None:
        raise InputError(
            "The input holds numbers, not texts: pass a list of str, a table with a column of "
            "text, or a file of lines."
        )
    return source


def _as_list(data: Any) -> Sequence[Any] | None:
    """None for a path, a list of `Path`s or a table. A str in a list is never taken for a path."""
    if isinstance(data, str | os.PathLike | Paths):
        return None
    if isinstance(data, Set | Mapping | Iterator | bytes):
        raise InputError(f"A {type(data).__name__} has no rows by position: pass a list of str.")
    if has_type(data, "pandas", "Series", "Index", "ExtensionArray"):
        data = data.to_numpy(object)
    if isinstance(data, np.ndarray):
        if data.ndim == 0 or data.shape[1:] not in ((), (1,)):
            raise InputError(f"The array has shape {data.shape}: pass one column of texts.")
        return data.ravel().tolist()
    if not isinstance(data, Sequence):
        return None
    return None if len(data) and isinstance(data[0], os.PathLike) else list(data)


def _code_points(given: Sequence[Any], first_row: int) -> Ragged:
    texts = list(given)
    missing = [i for i, text in enumerate(texts) if not isinstance(text, str)]
    for i in missing:
        if not is_missing(item := texts[i]):
            raise InputError(
                f"Row {first_row + i} holds a value of type {type(item).__name__}, not a text: "
                "convert it to str."
            )
        texts[i] = "?"
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    check_lengths(lengths, first_row)
    letters = np.frombuffer("".join(texts).encode(*_CODEC), "<u4").astype(np.uint32)
    batch = Ragged.of(lengths, letters[:, None])
    letters[batch.starts[missing]] = _MISSING
    return batch
