"""Texts that are not what they are taken for."""

import re
from collections.abc import Iterator
from itertools import pairwise

from dkmed.messages import keyword
from dkmed.sources import headings
from dkmed.sources.checks.sample import Sample
from dkmed.sources.checks.tables import check_edges
from dkmed.sources.tables.csv.line_file import LineFile
from dkmed.sources.tables.notation import looks_like_date, looks_numeric

_MOST_TEXTS, _MOST_LETTERS, _LEAST_TEXTS = 200, 400, 4
_SEQUENCE = re.compile(r"[A-Za-z*.-]+")
_SMILES_AND_NAME = re.compile(
    r"(?=\S*[Cc])(?=\S*[=#()\[\d])([BCNOPSFIHbcnopslr\d=#()@+/\\.%-]|\[[@+\w-]*\])+ \S+"
)


def check_texts(sample: Sample) -> Iterator[str]:
    batch, options = sample.rows[:_MOST_TEXTS], sample.request.options
    table = getattr(sample.source, "table", None)  # which may be a file's lines
    letters = batch.entries[:, 0].clip(max=0x10FFFF)
    texts = [
        "".join(map(chr, letters[lo : min(hi, lo + _MOST_LETTERS)].tolist()))
        for lo, hi in pairwise(batch.starts)
    ]
    if table and table.texts:
        yield from check_edges(table)
    if len(texts := [*filter(None, texts)]) < _LEAST_TEXTS:
        return
    plain = [text for text in texts if text[0] != ">"]
    if texts[0][0] == ">" and 2 * len(plain) >= len(texts) and all(map(_SEQUENCE.fullmatch, plain)):
        yield (
            "the texts look like the lines of a FASTA file, titles and all: pass a file whose name "
            "ends in .fasta."
        )
    elif isinstance(table, LineFile) and (mark := _delimiter(texts)):
        yield (
            f"each line of {table.label} is taken as one text, though it seems to have several "
            f"cells: pass {keyword('delimiter', mark)}, and name one in {keyword('columns')}."
        )
    elif table and table.named and not options.columns and len(table.columns) > 1:
        name = sample.names[0]
        is_date = all(map(looks_like_date, texts))
        if is_date or headings.says(headings.ID, name) or headings.says(headings.CLASS, name):
            yield (
                f"column {name!r} looks like an ID, a class or a date, and not like the texts: "
                f"name those in {keyword('columns')}."
            )


def _delimiter(lines: list[str]) -> str | None:
    """Names and addresses have commas too, so there a column of numbers must show it."""
    if all("\t" in line.strip() for line in lines):
        return "tab"
    if 2 * sum(bool(_SMILES_AND_NAME.fullmatch(line)) for line in lines) > len(lines):
        return "space"
    for mark in ",;|":
        rows = [line.split(mark) for line in lines[1:]]
        if len({*map(len, rows)}) == 1 and len(rows[0]) > 1:
            unpadded = ([c for c in cells if c[:1] != " "] for cells in zip(*rows, strict=True))
            if any(
                len(cells) == len(rows) and all(map(looks_numeric, cells)) for cells in unpadded
            ):
                return mark
    return None
