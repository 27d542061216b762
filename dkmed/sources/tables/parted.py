"""A table that is made of parts, which workers can go through."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from dkmed.errors import InputError, UnseenInputError
from dkmed.sources.base import Source
from dkmed.sources.crew import on_crew, on_threads
from dkmed.sources.tables.in_place import PartSource
from dkmed.sources.tables.parts import Part
from dkmed.sources.tables.table import BadCell, Job, Piece, Table, rows_by_piece


class Survey(NamedTuple):
    """What a job found in each piece of a part, up to any error."""

    answers: list[tuple[int, Any]]  # with the piece's rows
    error: Exception | None
    notes: Any = None  # what the part learnt of itself


def survey(positions: Sequence[int], job: Job, part: Part) -> Survey:
    """An error is an answer too, so that the one nearest the top is raised, whoever is quickest."""
    answers = []
    try:
        for load in part.pieces(positions):
            answers.append((len(cells := load()), job(cells)))
    except UnseenInputError:
        raise
    except (InputError, BadCell) as error:
        return Survey(answers, error)
    return Survey(answers, None)


def _taken(positions: Sequence[int], wanted: tuple[Part, list[int]]) -> list[pa.Table]:
    return wanted[0].take(positions, wanted[1])


class PartedTable(Table):
    is_file, is_surveyed = True, False
    parts: list[Any]

    def pieces(self, positions: Sequence[int]) -> Iterator[Piece]:
        return (piece for part in self.parts for piece in part.pieces(positions))

    def place(self, row: int) -> str:
        ((part, (within,)),) = self.parts_at([row])
        return part.place(within)

    def take(self, rows: Sequence[int], positions: Sequence[int]) -> Iterator[pa.Table]:
        found = self.each(partial(_taken, positions), list(self.parts_at(rows)))
        return (cells for some in found for cells in some)

    def through(self, positions: Sequence[int], job: Job) -> Iterator[Any]:
        if self.is_at_hand:
            yield from super().through(positions, job)
            return
        self.lengths, self.is_surveyed = [], True
        for found in self.surveys(positions, job):
            for length, answer in found.answers:
                self.lengths.append(length)
                yield answer
            if found.error:
                raise found.error

    def surveys(self, positions: Sequence[int], job: Job) -> Iterator[Survey]:
        return on_crew(partial(survey, positions, job), self.parts)

    def source(self, positions: Sequence[int], convert: Job, empty: Any, row_bytes: int) -> Source:
        source = PartSource(self.parts, positions, convert, empty, row_bytes, self.scratch)
        source.is_surveyed = self.is_surveyed
        return source

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """A small job is not worth a journey."""
        return (on_threads if self.is_at_hand or len(items) < 2 else on_crew)(function, items)

    def parts_at(self, rows: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
        return rows_by_piece(iter(self.parts), [part.n_rows for part in self.parts], rows)
