"""CSV and TSV, in which no cell is a formula to a spreadsheet."""

from collections.abc import Iterable, Sequence
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from dkmed.sources.tables.notation import FORMULA

_SIGNED_NUMBER = r"^ *[+-]([0-9.,' \x{a0}\x{202f}]*([eE][+-]?[0-9]+)?|(?i:inf|infinity|nan)) *$"


def write_text(
    file: IO[bytes], names: Sequence[str], parts: Iterable[pa.Table], delimiter: str
) -> None:
    header = _as_cells(pa.chunked_array([names], pa.string())).to_pylist()
    file.write((delimiter.join(header) + "\n").encode())
    for part in parts:
        lines = _join(*map(_as_cells, part.columns), between=delimiter)
        file.write(("\n".join(lines.to_pylist()) + "\n").encode())


def _as_cells(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Values as CSV cells. Arrow's own writer would put every text in quotes."""
    try:
        texts = values.cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        listed = ["" if value is None else str(value) for value in values.to_pylist()]
        texts = pa.chunked_array([listed], pa.large_string())
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return texts
    matches = pc.match_substring_regex
    is_formula = pc.and_not(matches(texts, f"^{FORMULA}"), matches(texts, _SIGNED_NUMBER))
    texts = pc.if_else(is_formula, _join("'", texts), texts)
    # Some spreadsheets split at semicolons, and would find a formula after one.
    quoted = _join('"', pc.replace_substring(texts, '"', '""'), '"')
    return pc.if_else(matches(texts, r'[",;\t\r\n]'), quoted, texts)


def _join(*parts: Any, between: str = "") -> pa.ChunkedArray:
    typed = (
        pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, between)
    )
    return pc.binary_join_element_wise(*typed)
