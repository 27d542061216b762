"""JSON Lines: an object on each line, whose keys are the columns."""

import json
import re
from collections.abc import Iterator

import pyarrow as pa
from pyarrow import json as arrow_json

from dkmed.errors import InputError
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.tables.arrow import as_parquet
from dkmed.sources.tables.csv.lines import Run, runs
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.parquet import ParquetTable
from dkmed.sources.tables.table import check_table_width


def open_json_lines(given: Files, options: ReadOptions) -> ParquetTable:
    """A first read finds the keys and their types, since any line may bring a new one."""
    texts, skip = [TextFile(file, options) for file in given.files], options.skip_rows or 0
    schema, n_rows = pa.schema([]), 0
    for text in texts:
        for run in _filled_runs(text, skip):
            cells = _parse(text, run, None)
            found, n_rows = pa.schema(map(_without_dates, cells.schema)), n_rows + len(cells)
            try:
                schema = pa.unify_schemas([schema, found], promote_options="permissive")
            except pa.ArrowException as error:
                _parse(text, run, schema)  # which finds the line
                raise InputError(f"{text.location} does not make one table ({error}).") from None
            check_table_width(len(schema), str(text.location))
    if not schema.names:
        raise InputError(f"{given.files[0]} holds no values", "check that it was saved whole")
    if n_rows == 1 and texts[0].location.name.endswith(".json"):
        raise InputError(
            f"{given.files[0]} is one JSON document, not JSON Lines",
            "put each row's object on a line of its own, and end the name in .jsonl",
        )
    flat, copies = _flattened(schema.empty_table()).schema, []
    while texts:  # the copy of a remote one goes with it
        text = texts.pop(0)
        parts = (_flattened(_parse(text, run, schema)) for run in _filled_runs(text, skip))
        copies.append(as_parquet(str(text.location), flat, parts, options.scratch))
    return ParquetTable(given._replace(files=copies), options)


def _filled_runs(text: TextFile, skip: int) -> Iterator[Run]:
    return (run for run in runs(text, None, skip) if not run.data.isspace())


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
