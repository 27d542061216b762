"""CSV and TSV. Every cell is parsed as text, so that nothing is converted by a guess."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dkmed.errors import InputError
from dkmed.sources.request import Request
from dkmed.sources.tables import notation
from dkmed.sources.tables.layout import find_layout
from dkmed.sources.tables.lines import (
    ALIGNED,
    Run,
    is_filler,
    runs,
    split_rows,
    squeezed,
    unpad_quotes,
)
from dkmed.sources.tables.notation import Dates, Flags, Numbers, StrayCell
from dkmed.sources.tables.table import Column, Kind, Piece, Table, rows_by_piece
from dkmed.sources.tables.text import TextFile
from dkmed.storage import File

_SAMPLE_CELLS = 50_000
_INDEX_NAME = re.compile(r"|Unnamed: 0")  # as pandas and R write row names


class DelimitedTable(Table):
    is_file = True
    missing_texts = notation.MISSING_TEXTS

    def __init__(self, file: File, request: Request):
        self.label = str(file)
        self.file = TextFile(file, request)
        self.layout = layout = find_layout(self.file, request)
        self.named = layout.names is not None
        names = layout.names or [str(j) for j in range(layout.width)]
        self._keys = [str(j) for j in range(layout.width)]
        self._as_text = csv.ConvertOptions(
            column_types=dict.fromkeys(self._keys, pa.string()), check_utf8=False
        )
        self._labels = {-1: ""}  # of the last row in each run
        self._blank_rows: dict[int, int] = {}
        self._keeps_blanks = request.lines and layout.width == 1  # white space is a text too
        samples = self._sample_cells(names)
        kinds = [_kind_of(cells, request.mixed) for cells in samples]
        options = request.table
        if options.decimal is None and options.thousands is None:
            numeric = (c for c, kind in zip(samples, kinds, strict=True) if kind is Kind.NUMBER)
            numbers = Numbers.guessed(itertools.chain(*numeric), layout.delimiter)
        else:
            numbers = Numbers.stated(options.decimal, options.thousands)
        columns = []
        for j, (name, kind, cells) in enumerate(zip(names, kinds, samples, strict=True)):
            if kind is Kind.DATE and request.mixed:
                columns.append(Column(j, name, kind, notation=Dates.guessed(cells)))
            elif cells and all(map(notation.looks_like_flag, cells)):
                columns.append(Column(j, name, Kind.NUMBER, np.dtype(bool), Flags()))
            else:
                is_index = j == 0 and cells and _INDEX_NAME.fullmatch(name)
                columns.append(Column(j, name, Kind.INDEX if is_index else kind, notation=numbers))
        super().__init__(columns)

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return (partial(self._parse, run, positions) for run in self._runs())

    def place(self, row: int) -> str:
        ((run, (within,)),) = rows_by_piece(self._runs(), self.lengths, [row])
        rows = split_rows(run.data.decode(), self.layout.delimiter)
        found = next(itertools.islice(rows, within, None))
        return f"line {self.file.line_at(run.offset) + found.first_line} of {self.label}"

    def close(self) -> None:
        self.file.files.close()

    def rows_skipped(self) -> int:
        return sum(self._blank_rows.values())

    def last_label(self) -> str:
        return self._labels[max(self._labels)]

    def values(self) -> Iterator[pa.Table]:
        # A column's type is known only when all of it has been seen.
        types = {
            c.position: pa.int64() for c in self.columns if c.kind in (Kind.NUMBER, Kind.INDEX)
        }
        for cells in self.cells():
            for j, so_far in list(types.items()):
                values = _as_numbers(self.columns[j], cells[j])
                if values is None:
                    del types[j]
                elif values.type != pa.int64() and so_far != values.type:
                    types[j] = values.type
        for cells in self.cells():
            columns = [
                _as_numbers(column, texts).cast(types[j], safe=False) if j in types else texts  # type: ignore[union-attr]
                for j, (column, texts) in enumerate(zip(self.columns, cells.columns, strict=True))
            ]
            yield pa.table(columns, names=self._keys)

    def as_json(self, column: Column, cells: pa.ChunkedArray) -> list[Any]:
        values = _as_numbers(column, cells) if column.kind in (Kind.NUMBER, Kind.INDEX) else None
        if values is not None:
            return super().as_json(column, values)
        texts = [text.strip() for text in cells.to_pylist()]
        return [None if text in self.missing_texts else text for text in texts]

    def _runs(self) -> Iterator[Run]:
        return runs(self.file, self.layout.delimiter, self.layout.skip)

    def _parse(self, run: Run, positions: Sequence[int]) -> pa.Table:
        delimiter, is_aligned = self.layout.delimiter[0], self.layout.delimiter == ALIGNED
        data = squeezed(run.data) if is_aligned else unpad_quotes(run.data, delimiter)

        def skip_fillers(row: Any) -> str:
            return (
                "skip" if is_filler(re.sub(f'["{re.escape(delimiter)}]', "", row.text)) else "error"
            )

        try:
            cells = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=self._keys
                ),
                csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, invalid_row_handler=skip_fillers
                ),
                self._as_text,
            )
        except pa.ArrowInvalid as error:
            raise self._ragged(run, error) from None
        n_parsed = len(cells)
        cells = cells if self._keeps_blanks else _without_blank_rows(cells)
        self._blank_rows[run.offset] = n_parsed - len(cells)
        if len(cells):
            filled = filter(None, (texts[-1].as_py().strip() for texts in cells.itercolumns()))
            self._labels[run.offset] = next(filled, "")
        return cells.select(positions)

    def _ragged(self, run: Run, error: Exception) -> InputError:
        width = self.layout.width
        for row in split_rows(run.data.decode(), self.layout.delimiter):
            if len(row.cells) != width:
                return InputError(
                    f"Line {self.file.line_at(run.offset) + row.first_line} of {self.label} has "
                    f"{len(row.cells)} cells where the table has {width}: correct or delete the "
                    "line, or pass --delimiter or --skip-rows."
                )
        return InputError(f"Cannot parse {self.label} ({error}): check its quotes and --delimiter.")

    def _sample_cells(self, names: list[str]) -> list[list[str]]:
        """Some cells of each column that hold a value, however far down the first ones are."""
        samples: list[list[str]] = [[] for _ in names]
        wanted = min(max(_SAMPLE_CELLS // len(names), 10), 2000)
        unseen = list(range(len(names)))
        for run in self._runs():
            cells = self._parse(run, unseen)
            for j, texts in zip(unseen, cells.columns, strict=True):
                spread = texts.take(np.arange(0, len(texts), len(texts) // wanted + 1))
                samples[j] = _present(spread) or _present(texts.unique())[:wanted]
            unseen = [j for j in unseen if not samples[j] and names[j]]
            if not unseen:
                break
        return samples


def _present(texts: pa.Array) -> list[str]:
    return [text for text in texts.to_pylist() if not notation.is_missing(text)]


def _kind_of(cells: list[str], mixed: bool) -> Kind:
    """By the majority, so that a stray word is an error and not the loss of its column."""
    if not cells:
        return Kind.EMPTY
    words = [cell for cell in cells if not notation.looks_numeric(cell)]
    # Where text is of use, many different words mark a column of codes, such as ticket numbers.
    codes = mixed and len(set(words)) > 3 and 10 * len(words) > len(cells)
    if 2 * len(words) <= len(cells) and not codes:
        return Kind.NUMBER
    return Kind.DATE if 2 * sum(map(notation.looks_like_date, words)) > len(cells) else Kind.TEXT


def _without_blank_rows(cells: pa.Table) -> pa.Table:
    blank = None
    for texts in cells.itercolumns():
        empty = pc.is_in(pc.utf8_trim_whitespace(texts), pa.array(["", "```", "\x1a"]))
        blank = empty if blank is None else pc.and_(blank, empty)
        if not pc.any(blank).as_py():
            return cells
    return cells.filter(pc.invert(blank))


def _as_numbers(column: Column, texts: pa.ChunkedArray) -> pa.Array | None:
    """The cells as numbers, or None if that would lose anything, such as the zero of 02134."""
    if pc.any(pc.match_substring_regex(texts, r"^\s*(0[0-9]|[+-]?[0-9]{19,}\s*$)")).as_py():
        return None
    texts = texts.combine_chunks()
    try:
        values = pa.array(column.notation.parse(texts), from_pandas=True)
    except StrayCell:
        return None
    if isinstance(column.notation, Flags):
        return values.cast(pa.bool_())
    with suppress(pa.ArrowInvalid):
        if pc.all(pc.equal(values, pc.floor(values)), min_count=0).as_py():
            # From the text again, as a float would round a long identifier.
            present = pc.if_else(values.is_valid(), pc.utf8_trim_whitespace(texts), None)
            return present.cast(pa.int64())
    return values
