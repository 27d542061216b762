"""chemfp's .fps: a fingerprint in hexadecimal on each line, and then its name."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from dkmed.sources.arrays.spooled import RowSpool
from dkmed.sources.base import Names, Source
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.records.table import Lines, Record, RecordTable, bad_line
from dkmed.sources.shapes import matrix_shape
from dkmed.sources.view import STEP_BYTES, View


def open_fps(given: Files, options: ReadOptions) -> Source:
    """An array of bits, which are kept packed in scratch."""
    sizes: list[int] = []
    table = RecordTable(given, options, partial(_records, sizes))
    shape = matrix_shape((sum(map(len, table.lines)), n_bits := sizes[0]))
    with RowSpool(options.scratch, -(-n_bits // 8), np.dtype(np.uint8)) as spool:
        for cells in table.column(1):
            joined = b"".join(cells.to_pylist())
            spool.add(np.frombuffer(joined, np.uint8).reshape(len(cells), -1))
        packed = spool.source()
    names = Names(partial(table.column, 0))
    own = {"shape": shape, "n_columns": n_bits, "dtype": np.dtype(bool), "noun": "fingerprint"}
    return View(packed, partial(_unpacked, n_bits), STEP_BYTES // n_bits, names=names, **own)


def _unpacked(n_bits: int, rows: np.ndarray) -> np.ndarray:
    return np.unpackbits(rows, axis=1, count=n_bits, bitorder="little").view(bool)


def _records(sizes: list[int], lines: Lines, label: str) -> Iterator[Record]:
    """The first number of bits that any file gives goes into `sizes`, and all must agree."""
    for number, line in lines:
        if line[0] == "#":
            if stated := re.fullmatch(r"#num_bits *= *0*([1-9][0-9]{0,8})", line):
                sizes.append(int(stated[1]))
            if len({*sizes}) > 1:
                fault = f"gives {sizes[-1]:,} bits, and the lines before it {sizes[0]:,}"
                raise bad_line(label, number, fault, "give fingerprints of one kind")
            continue
        digits, name, *_ = *line.split("\t"), ""
        try:
            packed = bytes.fromhex(digits)
        except ValueError:
            remedy = "write pairs of hexadecimal digits, a tab and a name"
            raise bad_line(label, number, "does not start with a fingerprint", remedy) from None
        sizes += [8 * len(packed)] * (not sizes)
        if len(packed) != -(-sizes[0] // 8) or packed[-1] >> (sizes[0] - 1) % 8 > 1:
            fault = f"does not fit a fingerprint of {sizes[0]:,} bits"
            raise bad_line(label, number, fault, "correct it, or the line #num_bits")
        yield number, len(packed), {"name": name.strip(), "bits": packed}
