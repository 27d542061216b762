"""JSON Lines: an object on each line, whose keys are the columns."""

import json
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import json as arrow_json

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.tables.csv.lines import Run
from dkmed.sources.tables.csv.parts import TextPart, TextTable
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.table import check_table_width
from dkmed.sources.tables.typed import (
    Partition,
    columns_of,
    conformed,
    partitions_of,
    with_partitions,
)


class _Part(TextPart):
    def __init__(self, file: TextFile, partition: Partition):
        super().__init__(file, None, file.options.skip_rows or 0)
        self.partition = partition
        # The table's, once they are known: as the objects have them, and flat.
        self.keys: pa.Schema | None = None
        self.schema: pa.Schema | None = None

    def runs(self) -> Iterator[Run]:
        return (run for run in super().runs() if not run.data.isspace())

    def parse(self, run: Run, positions: Sequence[int]) -> pa.Table:
        cells = _parse(self.file, run, self.keys)
        self.notes.counts[run.offset] = len(cells)
        if self.schema is None:
            return cells
        schema = pa.schema([self.schema.field(j) for j in positions])
        return conformed(_flattened(cells), schema, self.partition)

    def line_in(self, run: Run, row: int) -> int:
        filled = [i for i, line in enumerate(run.data.splitlines()) if line.strip()]
        return filled[min(row, len(filled) - 1)]


class JsonTable(TextTable):
    def __init__(self, given: Files, options: ReadOptions):
        super().__init__(given, options)
        partitions = partitions_of(given)
        self.parts = list(map(_Part, self.files, partitions))
        keys, self.is_counted = self._keys(), True
        if not keys.names:
            raise InputError(f"{given.files[0]} holds no values", "check that it was saved whole")
        if sum(self.lengths) == 1 and given.files[0].location.name.endswith(".json"):
            raise InputError(
                f"{given.files[0]} is one JSON document, not JSON Lines",
                "put each row's object on a line of its own, and end the name in .jsonl",
            )
        self.schema = with_partitions(_flattened(keys.empty_table()).schema, partitions)
        check_table_width(len(self.schema), self.label)
        for part in self.parts:
            part.keys, part.schema = keys, self.schema
        self.columns = columns_of(self.schema, self.parts)

    def _keys(self) -> pa.Schema:
        """A first read finds them and their types, since any line may bring a new one."""
        keys = pa.schema([])
        for found in self.through((), _keys_of):
            try:
                keys = pa.unify_schemas([keys, found], promote_options="permissive")
            except pa.ArrowException as error:
                ((part, _),) = self.parts_at([sum(self.lengths[:-1])])
                for run in part.runs():
                    _parse(part.file, run, keys)  # which finds the line
                raise InputError(
                    f"{part.file.location} does not make one table ({error})."
                ) from None
            check_table_width(len(keys), self.label)
        return keys


def _keys_of(cells: pa.Table) -> pa.Schema:
    return pa.schema(map(_without_dates, cells.schema))


def _parse(text: TextFile, run: Run, schema: pa.Schema | None) -> pa.Table:
    try:
        if run.data.lstrip()[:1] != b"{":  # older versions of Arrow crash on a leading null
            raise pa.ArrowInvalid("not an object in row 0")
        return arrow_json.read_json(
            pa.BufferReader(run.data),
            arrow_json.ReadOptions(use_threads=False, block_size=len(run.data) + 1),
            arrow_json.ParseOptions(explicit_schema=schema),
        )
    except pa.ArrowInvalid as error:
        raise _refusal(text, run, str(error)) from None


def _refusal(text: TextFile, run: Run, message: str) -> InputError:
    start, lines = text.line_at(run.offset), run.data.splitlines()
    filled = [(start + i, line) for i, line in enumerate(lines) if line.strip()]
    for number, line in filled:
        if not _is_object(line):
            return InputError(
                f"Line {number} of {text.location} is not one JSON object",
                "put each row's object on a line of its own",
            )
    row = re.search(r"\.? in row (\d+)", message)
    place = f"line {filled[min(int(row[1]), len(filled) - 1)][0]} of " if row else ""
    cause = message[: row.start() if row else None].removeprefix("JSON parse error: ")
    return InputError(
        f"Cannot read {place}{text.location} ({cause})",
        "give each key one type of value, and write null for a missing one",
    )


def _is_object(line: bytes) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _without_dates(field: pa.Field) -> pa.Field:
    """Arrow takes some texts for dates, and a file of labels would then spell them otherwise."""
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(_without_dates, kind)))
    if pa.types.is_list(kind):
        return field.with_type(pa.list_(_without_dates(kind.value_field)))
    return field.with_type(pa.string()) if pa.types.is_timestamp(kind) else field


def _flattened(cells: pa.Table) -> pa.Table:
    """The key b of an inner object a becomes the column a.b."""
    while any(map(pa.types.is_struct, cells.schema.types)):
        cells = cells.flatten()
    return cells
