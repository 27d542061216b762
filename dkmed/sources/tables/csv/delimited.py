"""CSV and TSV. Every cell is parsed as text, so that nothing is converted by a guess."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dkmed.errors import InputError
from dkmed.kinds import RowKind
from dkmed.messages import notices_to
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.tables import notation
from dkmed.sources.tables.arrow_types import as_lists
from dkmed.sources.tables.csv.layout import find_layout
from dkmed.sources.tables.csv.line_file import LineFile
from dkmed.sources.tables.csv.lines import (
    ALIGNED,
    Run,
    is_filler,
    split_rows,
    squeezed,
    unpad_quotes,
)
from dkmed.sources.tables.csv.parts import TextPart, TextTable
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.notation import Dates, Flags, Numbers, StrayCell
from dkmed.sources.tables.table import (
    Column,
    Job,
    Kind,
    Table,
    distinct_names,
    label_columns,
)

_SAMPLE_CELLS = 50_000
_MOST_TOLD = 3  # files whose notices are given, since the rest would repeat them
# The layout of the rest is judged by fewer lines, since that is slow.
_LATER_LINES, _LATER_BYTES = 400, 64 << 10
_TRIED_ROWS = 8  # after a cut
_TABLE_NAME = re.compile(r"\.(csv|tsv)(\.\w+)?$")
# What no number would keep: a leading zero, very many digits, a telephone's plus, or 15E4.
_CODE = re.compile(r"^\s*(0[0-9]|([+-]?[0-9]{19,}|\+[0-9 ]{7,}|[0-9]+E[0-9]+)\s*$)")
_INDEX_NAME = re.compile(r"|Unnamed: 0")  # as pandas and R write row names


class _Part(TextPart):
    """Of one file, which has its own encoding, delimiter, titles and order of columns."""

    def __init__(self, file: TextFile, kind: RowKind):
        self.label, self.options = str(file.location), file.options
        self.layout = layout = find_layout(file, kind)
        super().__init__(file, layout.delimiter, layout.skip)
        self.names = layout.names or [str(j) for j in range(layout.width)]
        self.is_labels = bool(label_columns(self.names))
        if self.is_labels:
            self.names = _unescaped(pa.array(self.names)).to_pylist()
        self.order = list(range(layout.width))  # where it has each of the table's columns
        self.keeps_blanks = kind is RowKind.TEXTS and layout.width == 1  # white space is a text too

    def follow(self, first: "_Part") -> None:
        own, wanted = distinct_names(self.names), distinct_names(first.names)
        unshared = {*own} ^ {*wanted}
        if odd := [name for name in [*wanted, *own] if name in unshared]:
            has, lacks = (first, self) if odd[0] in wanted else (self, first)
            what = f"a column {odd[0]!r}" if has.layout.names else "other columns"
            raise InputError(
                f"{has.label} has {what}, unlike {lacks.label}",
                "give every file the same columns, under the same names",
            )
        self.order = list(map({name: j for j, name in enumerate(own)}.__getitem__, wanted))

    def starts_a_row(self, text: bytes) -> bool:
        if b'"' not in text:
            return True
        rows = split_rows(text.decode(errors="replace"), self.layout.delimiter)
        *whole, _ = [len(row.cells) for row in itertools.islice(rows, _TRIED_ROWS)] or [0]
        return {*whole} == {self.layout.width}

    def line_in(self, run: Run, row: int) -> int:
        rows = split_rows(run.data.decode(), self.layout.delimiter, self.keeps_blanks)
        return next(itertools.islice(rows, row, None)).first_line

    def parse(self, run: Run, positions: Sequence[int]) -> pa.Table:
        delimiter, is_aligned = self.layout.delimiter[0], self.layout.delimiter == ALIGNED
        data = squeezed(run.data) if is_aligned else unpad_quotes(run.data, delimiter)
        keys = [str(j) for j in range(self.layout.width)]

        def skip_fillers(row: Any) -> str:
            return (
                "skip" if is_filler(re.sub(f'["{re.escape(delimiter)}]', "", row.text)) else "error"
            )

        try:
            cells = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=keys),
                csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=True, invalid_row_handler=skip_fillers
                ),
                csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid as error:
            raise self._ragged(run, error) from None
        n_parsed = len(cells)
        cells = cells if self.keeps_blanks else _without_blank_rows(cells)
        notes = self.notes
        notes.counts[run.offset], notes.blanks[run.offset] = len(cells), n_parsed - len(cells)
        if len(cells):
            filled = filter(None, (texts[-1].as_py().strip() for texts in cells.itercolumns()))
            notes.last_labels[run.offset] = next(filled, "")
        cells = cells.select([self.order[j] for j in positions])
        columns = list(map(_unescaped, cells.columns)) if self.is_labels else cells.columns
        return pa.table(columns, names=[keys[j] for j in positions])

    def sample_cells(self, wanted: int) -> list[list[str]]:
        """Some cells of each column that hold a value, however far down the first ones are."""
        samples: list[list[str]] = [[] for _ in self.names]
        unseen = list(range(len(self.names)))
        for run in self.runs():
            for j, texts in zip(unseen, self.parse(run, unseen).columns, strict=True):
                spread = texts.take(np.arange(0, len(texts), len(texts) // wanted + 1))
                samples[j] = self._present(spread) or self._present(texts.unique())[:wanted]
            unseen = [j for j in unseen if not samples[j] and self.names[self.order[j]]]
            if not unseen:
                break
        return samples

    def _present(self, texts: pa.Array) -> list[str]:
        if (stated := self.options.missing) is None:
            return [text for text in texts.to_pylist() if not notation.is_missing(text)]
        return [text for text in texts.to_pylist() if text.strip() not in ("", *stated)]

    def _ragged(self, run: Run, error: Exception) -> InputError:
        width, offer = self.layout.width, self.options.offer
        for row in split_rows(run.data.decode(), self.layout.delimiter):
            if len(row.cells) != width:
                return InputError(
                    f"Line {self.file.line_at(run.offset) + row.first_line} of {self.label} has "
                    f"{len(row.cells)} cells where the table has {width}",
                    f"correct or delete the line{offer('delimiter', 'skip_rows')}",
                )
        return InputError(
            f"Cannot parse {self.label} ({error})", f"check its quotes{offer('delimiter')}"
        )


def _later_part(kind: RowKind, size: int, file: TextFile) -> _Part:
    usual, file.first_bytes = file.first_bytes, size
    with notices_to(lambda _: None):
        part = _Part(file, kind)
    file.first_bytes = usual
    return part


class DelimitedTable(TextTable):
    """Its layout is worked out when its columns are first asked for."""

    missing_texts = notation.MISSING_TEXTS
    codes: set[int]  # the columns whose digits are texts, by a sample

    def __init__(self, given: Files, options: ReadOptions):
        super().__init__(given, options)
        self.kind, self.texts = RowKind.NUMBERS, self.files

    def holding(self, kind: RowKind) -> Table:
        """Where texts are wanted, a file is lines unless its name or an option makes it a table."""
        self.kind, options = kind, self.texts[0].options
        if kind is not RowKind.TEXTS:
            return self
        names = [
            *(options.columns or ()),
            *(options.exclude or ()),
            *filter(None, [options.weights]),
        ]
        has_table_name = _TABLE_NAME.search(self.texts[0].location.name)
        if not (names or options.delimiter or options.header or has_table_name):
            return LineFile(self.label, self.texts)
        # Among texts a header does not stand out, and a guess would turn on its words recurring.
        if options.header is None and not (names and all(name.isdecimal() for name in names)):
            options = replace(options, header=True)
        for text in self.texts:
            text.options = options
        return self

    @cached_property
    def parts(self) -> list[_Part]:  # type: ignore[override]
        """One for each file, until they are cut."""
        parts = [_Part(text, self.kind) for text in self.texts[:_MOST_TOLD]]
        if later := self.texts[_MOST_TOLD:]:
            start = next(self.texts[0].blocks())
            size = _LATER_LINES * len(start) // (start.count(b"\n") + 1)
            parts += self.each(partial(_later_part, self.kind, max(size, _LATER_BYTES)), later)
        for part in parts[1:]:
            part.follow(parts[0])
        return parts

    @property
    def named(self) -> bool:  # type: ignore[override]
        return self.parts[0].layout.names is not None

    @cached_property
    def columns(self) -> list[Column]:  # type: ignore[override]
        first, mixed = self.parts[0], self.kind is RowKind.MIXED
        names = first.names
        wanted = max(min(max(_SAMPLE_CELLS // len(names), 10), 2000) // len(self.parts), 3)
        sample = methodcaller("sample_cells", wanted)
        told = list(map(sample, self.parts[:_MOST_TOLD]))
        by_file = zip(*told, *self.each(sample, self.parts[_MOST_TOLD:]), strict=True)
        samples = [list(itertools.chain(*cells)) for cells in by_file]
        kinds = [_kind_of(cells, mixed) for cells in samples]
        # A file of labels has points in its distances, whatever marks its other cells have.
        added, delimiter = label_columns(names), first.layout.delimiter
        own = (j for j, kind in enumerate(kinds) if kind is Kind.NUMBER and j not in added)
        numbers = Numbers.of(first.options, (c for j in own for c in samples[j]), delimiter)
        self.has_decimal_commas = numbers.decimal == ","
        self.codes = {j for j, cells in enumerate(samples) if any(map(_CODE.match, cells))}
        columns = []
        for j, (name, kind, cells) in enumerate(zip(names, kinds, samples, strict=True)):
            if kind is Kind.DATE and mixed:
                columns.append(Column(j, name, kind, notation=Dates.guessed(cells)))
            elif cells and all(map(notation.looks_like_flag, cells)):
                columns.append(Column(j, name, Kind.NUMBER, np.dtype(bool), Flags()))
            else:
                is_index = j == 0 and cells and _INDEX_NAME.fullmatch(name)
                marks = Numbers.of(first.options, cells, delimiter) if j in added else numbers
                columns.append(Column(j, name, Kind.INDEX if is_index else kind, notation=marks))
        return columns

    def rows_skipped(self) -> int:
        return sum(sum(part.notes.blanks.values()) for part in self.parts)

    def last_labels(self) -> list[tuple[int, str]]:
        found: list[tuple[int, str]] = []
        for part in self.parts:
            count, label = found.pop() if part.start else (0, "")
            labels = part.notes.last_labels
            found.append((count + part.n_rows, labels[max(labels)] if labels else label))
        return found

    def typing(self, with_dates: bool = False) -> Job:
        """A column's type is known only when all of it has been seen."""
        columns = [c for c in self.columns if c.kind in (Kind.NUMBER, Kind.INDEX)]
        columns = [c for c in columns if c.position not in self.codes]
        types = {column.position: pa.int64() for column in columns}
        for found in self.through(list(types), partial(_types_of, columns)) if types else ():
            for column, own in zip(columns, found, strict=True):
                if own is None:
                    types.pop(column.position, None)
                elif own != pa.int64() and column.position in types:
                    types[column.position] = own
        return partial(_typed, self.columns, types)

    def typed(self, column: Column, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """The sample says which columns hold codes, since these few cells may not."""
        if column.listed is not None and column.listed.kind == "f":
            with suppress(StrayCell):
                return pa.chunked_array([as_lists(cells.combine_chunks(), column.listed)])
        values = None if column.position in self.codes else _as_numbers(column, cells)
        return cells if values is None else pa.chunked_array([values])

    def as_json(self, column: Column, cells: pa.ChunkedArray) -> list[Any]:
        if (values := _as_numbers(column, cells)) is not None:
            return super().as_json(column, values)
        texts = [text.strip() for text in cells.to_pylist()]
        return [None if text in self.missing_texts else text for text in texts]


def _types_of(columns: list[Column], cells: pa.Table) -> list[pa.DataType | None]:
    found = map(_as_numbers, columns, cells.columns)
    return [None if values is None else values.type for values in found]


def _typed(columns: list[Column], types: dict[int, pa.DataType], cells: pa.Table) -> pa.Table:
    typed = [
        _as_numbers(column, texts).cast(types[j], safe=False) if j in types else texts  # type: ignore[union-attr]
        for j, (column, texts) in enumerate(zip(columns, cells.columns, strict=True))
    ]
    return pa.table(typed, names=cells.column_names)


def _unescaped(texts: Any) -> Any:
    """Without the mark that keeps a spreadsheet from running a cell of a file of labels."""
    return pc.replace_substring_regex(texts, f"^'({notation.FORMULA})", r"\1")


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
    if column.length or column.kind not in (Kind.NUMBER, Kind.INDEX):
        return None
    if pc.any(pc.match_substring_regex(texts, _CODE.pattern)).as_py():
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
