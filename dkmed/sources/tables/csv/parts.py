"""Text files as parts. A large one is cut at line ends, and a survey shows if they end rows."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, pairwise
from typing import Any, Self

import pyarrow as pa

from dkmed.messages import notices_to
from dkmed.sources.crew import PART_BYTES, has_crew, on_crew
from dkmed.sources.formats import Files
from dkmed.sources.options import ReadOptions
from dkmed.sources.tables.csv.lines import CutInQuote, Run, runs
from dkmed.sources.tables.csv.text import TextFile
from dkmed.sources.tables.parted import PartedTable, Survey, survey
from dkmed.sources.tables.parts import Part
from dkmed.sources.tables.table import Job, Piece, rows_by_piece, take_rows

# With less, the calling process has parsed it all before workers would have begun.
_LARGE_BYTES, _MANY_FILES = 32 << 20, 32
_CUT_BYTES, _MOST_CUTS = (16 << 20, 64 << 20), 8192  # each cut takes a look at the file
_LOOK_BYTES, _MOST_TRIES = 32 << 10, 64
_TEXT_GROWTH = 16  # times a run's bytes, that parsing it holds


@dataclass
class Notes:
    """What parsing a part has shown, by the offset of each run."""

    counts: dict[int, int] = field(default_factory=dict)
    blanks: dict[int, int] = field(default_factory=dict)
    last_labels: dict[int, str] = field(default_factory=dict)


class TextPart(Part):
    is_parsed = True

    def __init__(self, file: TextFile, delimiter: str | None, skip: int):
        """With no delimiter, a quote cannot hold a line end."""
        self.file, self.delimiter, self.skip, self.notes = file, delimiter, skip, Notes()
        self.start = 0
        self.stop: int | None = None

    @property
    def n_rows(self) -> int:  # type: ignore[override]
        """So far."""
        return sum(self.notes.counts.values())

    @abstractmethod
    def parse(self, run: Run, positions: Sequence[int]) -> pa.Table:
        """It notes the run's count."""

    @abstractmethod
    def line_in(self, run: Run, row: int) -> int:
        """Both count from the run's start."""

    def starts_a_row(self, text: bytes) -> bool:
        """A guess, for a text that follows a line end."""
        return True

    def runs(self) -> Iterator[Run]:
        return runs(self.file, self.delimiter, self.skip, self.start, self.stop)

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return (partial(self.parse, run, positions) for run in self.runs())

    def cells(self, positions: Sequence[int], lo: int, hi: int) -> Iterator[pa.Table]:
        start = 0
        for run in self.runs() if lo < hi else ():
            if (end := start + self.notes.counts[run.offset]) > max(lo, start):
                yield self.parse(run, positions)[max(lo - start, 0) : hi - start]
            if (start := end) >= hi:
                return

    def take(self, positions: Sequence[int], rows: Sequence[int]) -> list[pa.Table]:
        return [take_rows(self.parse(run, positions), own) for run, own in self._runs_at(rows)]

    def place(self, row: int) -> str:
        ((run, (within,)),) = self._runs_at([row])
        line = self.file.line_at(run.offset) + self.line_in(run, within)
        return f"line {line} of {self.file.location}"

    def reading_bytes(self, n_columns: int) -> int:
        return min(PART_BYTES, _TEXT_GROWTH * (self.file.size or PART_BYTES))

    def cut(self, size: int) -> list[Self]:
        if (self.file.size or 0) < 2 * size or not self.file.can_be_cut():
            return [self]
        first = next(self.runs(), Run(self.file.size or 0, b"")).offset
        offsets = range(first + size, (self.file.size or 0) - size // 2, size)
        looks = zip(offsets, self.file.looks(offsets, _LOOK_BYTES), strict=True)
        cuts = [at + found for at, text in looks if (found := self._row_start(text))]
        return [self.between(*ends) for ends in pairwise([0, *cuts, None])]  # type: ignore[arg-type]

    def between(self, start: int, stop: int | None) -> Self:
        part = copy.copy(self)
        part.start, part.stop, part.skip, part.notes = start, stop, self.skip * (not start), Notes()
        return part

    def _row_start(self, text: bytes) -> int:
        """0 if none is seen."""
        starts = islice((at + 1 for at, byte in enumerate(text) if byte == ord("\n")), _MOST_TRIES)
        return next((at for at in starts if self.starts_a_row(text[at:])), 0)

    def _runs_at(self, rows: Sequence[int]) -> Iterator[tuple[Run, list[int]]]:
        counts = [count for _, count in sorted(self.notes.counts.items())]
        return rows_by_piece(self.runs(), counts, rows)


def _survey(positions: Sequence[int], job: Job, given: TextPart) -> Survey:
    """On a copy, since what it finds may not hold."""
    part = given.between(given.start, given.stop)
    part.file = copy.copy(part.file)
    with notices_to(None):
        return survey(positions, job, part)._replace(notes=(part.notes, part.file.encoding))


class TextTable(PartedTable):
    has_lines = True

    def __init__(self, given: Files, options: ReadOptions):
        self.label, self.scratch, self.lengths = given.label, options.scratch, []
        self.n_bytes, files = sum(file.size or 0 for file in given.files), given.files
        self.stays = (
            has_crew()
            and (self.n_bytes >= _LARGE_BYTES or len(files) >= _MANY_FILES)
            and all(file.has_ranges for file in files)
            and (len(files) > 1 or TextFile(files[0], options, True).can_be_cut())
        )
        self.files = [TextFile(file, options, self.stays) for file in files]
        self.is_at_hand = not self.stays

    def surveys(self, positions: Sequence[int], job: Job) -> Iterator[Survey]:
        work = partial(_survey, positions, job)
        if not self.is_counted:
            size = min(max(self.n_bytes // _MOST_CUTS, _CUT_BYTES[0]), _CUT_BYTES[1])
            self.parts = [own for part in self.parts for own in part.cut(size)]
        answers = on_crew(work, list(self.parts))
        for at, found in enumerate(answers):
            while not self._holds(at, found, answers):
                (found,) = on_crew(work, [self.parts[at]])
            yield found
        self.is_counted = True

    def _holds(self, at: int, found: Survey, later: Iterator[Any]) -> bool:
        """Take a part's notes, unless it must be gone through again. Those before it were right."""
        part, (notes, encoding) = self.parts[at], found.notes
        if isinstance(found.error, CutInQuote):
            next(later)
            self.parts[at] = part.between(part.start, self.parts.pop(at + 1).stop)
            return False
        if encoding and part.file.encoding not in (None, encoding):
            return False
        part.notes = notes
        part.file.settle(encoding)
        return True
