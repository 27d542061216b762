"""The ways in which lines of numbers make a square matrix, and which of them fits."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dkmed.errors import InputError

_NOISE = 1e-3  # beside the largest entry, on a diagonal that still counts as zero here


class Line(NamedTuple):
    first: str
    value: float | None  # of the first cell, unless that is a word
    rest: np.ndarray  # without the empty cells at the end
    texts: list[str] | None  # all its cells, if it could be the header
    is_text: bool = False  # it can be nothing else


class Guess(NamedTuple):
    lines: Sequence[Line]
    is_led: bool  # each line begins with its name
    size: int
    first_row: int = 0  # 1 if the empty first row of a lower triangle has no line
    indent: int | None = None  # for an upper triangle, the columns from the diagonal to its start
    header: list[str] | None = None
    names: list[str] | None = None

    def row(self, i: int) -> np.ndarray:
        """With NaN where the file has nothing."""
        row = np.full(self.size, np.nan)
        if 0 <= i - self.first_row < len(self.lines):
            line = self.lines[i - self.first_row]
            values = line.rest if self.is_led else np.r_[line.value or 0.0, line.rest]
            start = 0 if self.indent is None else i + self.indent
            row[start : start + len(values)] = values
        return row

    def diagonal(self) -> tuple[np.ndarray, float]:
        """With the largest finite entry."""
        found = np.array(
            [
                (row[i], row.max(initial=0, where=np.isfinite(row)))
                for i, row in enumerate(map(self.row, range(self.size)))
            ]
        )
        return found[:, 0], found[:, 1].max()

    @property
    def is_named_twice(self) -> bool:
        return bool(self.names and self.header and {*self.names} == {*self.header})

    def is_symmetric(self) -> bool:
        """By its last two rows."""
        last = self.size - 1
        return bool(self.row(last)[last - 1] == self.row(last - 1)[last]) or self.size < 3

    def is_hollow(self) -> bool:
        """Whether its diagonal is zero, or empty."""
        diagonal, largest = self.diagonal()
        return bool(np.isnan(diagonal).all() or (abs(diagonal) < min(_NOISE * largest, 1)).all())


def best_guess(
    lines: list[Line], count: int | None, has_header: bool | None, label: str
) -> Guess | None:
    """The one that fits. `count` is a number alone on the first line, as PHYLIP has it."""
    if count is not None:
        counted = _guesses(_unwrapped(lines[1:], count), has_header)
        if best := _best([guess for guess in counted if guess.size == count], label):
            return best
    return _best(list(_guesses(lines, has_header)), label)


def _best(found: list[Guess], label: str) -> Guess | None:
    zero = [guess for guess in found if guess.is_hollow()]
    if not zero:  # the metric will name the entry
        plain = (guess for guess in found if guess.is_led == (guess.lines[-1].value is None))
        return next((f for f in plain if not "".join(f.header or ()).isdecimal()), None)
    best = zero[0]
    if (twice := next((guess for guess in zero if guess.is_named_twice), None)) and not (
        best.size == twice.size + 1 and best.is_symmetric()  # whose first row is its first column
    ):
        return twice
    if not (best.names or best.header) and best.size > len(best.lines):
        _refuse_doubts(best, zero[1:], label)
    return best


def _refuse_doubts(bare: Guess, others: list[Guess], label: str) -> None:
    """A triangle with neither names nor a diagonal has nothing to confirm it."""
    edge = {bare.row(i + bare.first_row)[i + 1 - bare.first_row] for i in range(bare.size - 1)}
    if bare.size > 3 and edge in ({1}, {100}) and edge == {bare.diagonal()[1]}:
        raise InputError(
            f"The edge of the triangle in {label} has its largest value throughout, so it may be a "
            "diagonal of similarities",
            "pass distances, with their diagonal of zeros",
        )
    has_fractions = any((line.rest % 1 > 0).any() for line in bare.lines)
    for guess in others:
        if has_fractions or _are_counted(guess.names or guess.header or []):
            raise InputError(
                f"Each of the first numbers in {label} could be a name or a distance, since both "
                "give a triangle",
                "put the count of items on a line above",
            )


def _are_counted(names: list[str]) -> bool:
    numbers = [int(name) for name in names if name.isdecimal()]
    return len(numbers) == len(names) > 2 and bool((np.diff(numbers) == 1).all())


def _unwrapped(lines: list[Line], count: int) -> list[Line]:
    """PHYLIP goes on with a long row in lines that have no name."""
    starts = [i for i, line in enumerate(lines) if line.value is None]
    if len(lines) == count or len(starts) != count or starts[:1] != [0]:
        return lines
    joined = []
    for lo, hi in zip(starts, [*starts[1:], len(lines)], strict=True):
        more = (np.r_[line.value or 0.0, line.rest] for line in lines[lo + 1 : hi])
        joined.append(lines[lo]._replace(rest=np.concatenate([lines[lo].rest, *more])))
    return joined


def _guesses(lines: list[Line], has_header: bool | None) -> Iterator[Guess]:
    """The plainest first."""
    for headed, is_led in ((False, False), (False, True), (True, True), (True, False)):
        body, header = lines[headed:], lines[0].texts if headed and lines else None
        if not body or has_header not in (None, headed) or any(line.is_text for line in body):
            continue
        names = [line.first for line in body] if is_led else None
        if not is_led and any(line.value is None for line in body):
            continue
        if names and any(line.value is not None for line in body):  # numbers must look like names
            if header:
                are_known = {*names[:-1]} <= {*header} or _are_counted(names)
            else:
                are_known = all(line.value is None or line.first.isdecimal() for line in body)
            if not (are_known and all(names) and len({*names}) == len(names)):
                continue
        for shape in _shapes(body, is_led):
            if named := _with_names(shape, header, names):
                yield named


def _shapes(body: list[Line], is_led: bool) -> Iterator[Guess]:
    n = len(body)
    lengths, rising = np.array([len(line.rest) + (not is_led) for line in body]), np.arange(n)
    is_full = (lengths[:-1] == n).all() and lengths[-1] in (n, n - 1, 0)
    is_lower = np.array_equal(lengths, rising + 1)
    if is_full or is_lower or np.array_equal(lengths, rising):
        yield Guess(body, is_led, n)
    if is_lower:
        yield Guess(body, is_led, n + 1, first_row=1)
    if (lengths == n + 1).all():  # an upper triangle, whose last line would be empty
        padded = Guess(body, is_led, n + 1)
        if all(np.isnan(padded.row(i)[: i + 1]).all() for i in range(n)):
            yield padded
    if np.array_equal(lengths, n - rising):
        yield Guess(body, is_led, n, indent=0)
        yield Guess(body, is_led, n + 1, indent=1)
    if np.array_equal(lengths, n - 1 - rising):
        yield Guess(body, is_led, n, indent=1)


def _with_names(shape: Guess, header: list[str] | None, names: list[str] | None) -> Guess | None:
    n = shape.size
    if names and len(names) < n:  # as R prints a dist: one item has no row, and one no column
        if not header or len(header) < n - 1:
            return None
        if shape.first_row:
            columns = header[-n:] if header[-1] == names[-1] else header[1 - n :]
            names = [columns[0], *names]
            agree = columns == names[: len(columns)]
        else:
            names = [*names, header[-1]]
            agree = header[1 - n :] == names[1:]
        return shape._replace(header=names, names=names) if agree and len({*names}) == n else None
    if header is None:
        return shape._replace(names=names)
    if len(header) not in (n, n + shape.is_led) or not all(header[-n:]):
        return None
    columns = header[-n:]
    are_numbers = all(name[-1:].isdigit() and name[:1].isdigit() for name in columns)
    are_known = {*columns} == {*(names or ())} or "".join(columns).isdecimal()
    if are_numbers and (len({*columns}) < n or not are_known):
        return None
    return shape._replace(header=columns, names=names)
