"""How numbers, dates and truth values are written as text, and reading them strictly."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dkmed.errors import InputError
from dkmed.messages import keyword
from dkmed.sources.options import ReadOptions

MISSING_TEXTS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N")
# No number or date looks like these, so here any letter case and more spellings are safe.
MISSING_VALUES = frozenset(
    {text.lower() for text in MISSING_TEXTS}
    | {"none", "nat", "n.a.", "#na", "-nan", "?", ".", "-", "--", "–", "—", "−"}
)
MICROSECONDS_A_DAY = 86_400e6
# The start of a cell that a spreadsheet would run. Marks before it count, so one can be undone.
FORMULA = r"'*(?:\s*[=+@-]|[\t\r])"

_SPACERS = " '’\u00a0\u202f\u2009"
_EITHER_WAY = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 is a thousand or so, or just over one
_DATE_LIKE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:\d\d.*)?"
)
_DAYS = (
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d/%m/%y", "%m/%d/%y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
CLOCK = "clock"  # the form of a time of day with no date
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


class StrayCell(Exception):
    """A cell that cannot be read. Whoever catches it knows its line and column."""

    def __init__(self, index: int, text: str, problem: str, remedy: str):
        super().__init__(index, text, problem, remedy)
        self.index, self.text, self.problem, self.remedy = index, text, problem, remedy

    def error(self, cell: str, hint: str = "") -> InputError:
        return InputError(f"{cell} {self.problem}", self.remedy + hint)


class Notation(Protocol):
    def parse(self, cells: pa.Array) -> np.ndarray:
        """Texts as float64, with NaN for missing ones. Raises StrayCell."""


def _number_pattern(decimal: str, thousands: str) -> str:
    wholes = ["[0-9]+"]
    if thousands:
        wholes.append(f"[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+")
    if "," in thousands:
        wholes.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    digits = f"(?:{'|'.join(wholes)})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"[+-]?(?:(?:{digits})(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))"


_WITH_POINT = re.compile(_number_pattern(".", "," + _SPACERS))
_WITH_COMMA = re.compile(_number_pattern(",", "." + _SPACERS))
_DECORATIONS = "()%$€£¥−- \u00a0"


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING_VALUES


def looks_numeric(text: str) -> bool:
    """True even for (5) or $5, which are refused: their column must not be dropped as text."""
    bare = text.strip().strip(_DECORATIONS)
    return bool(_WITH_POINT.fullmatch(bare) or _WITH_COMMA.fullmatch(bare))


def looks_like_date(text: str) -> bool:
    return bool(_DATE_LIKE.fullmatch(text.strip()))


def looks_like_flag(text: str) -> bool:
    return text.strip().lower() in ("true", "false")


@dataclass(frozen=True)
class Numbers:
    decimal: str = "."
    thousands: str = _SPACERS
    # The marks whose meaning in a cell like 1,234 nothing has settled.
    doubtful: str = ","
    is_stated: bool = False

    @classmethod
    def stated(cls, decimal: str | None, thousands: str | None) -> "Numbers":
        decimal = decimal or ("," if thousands == "." else ".")
        other = "," if decimal == "." else "."
        if decimal not in (".", ",") or thousands not in (None, "", other, *_SPACERS):
            raise InputError(
                "Numbers cannot be written that way",
                f"give {keyword('decimal')} a point or a comma, and {keyword('thousands')} the "
                "other one, a space or an apostrophe",
            )
        return cls(decimal, (other if thousands is None else thousands) + _SPACERS, "", True)

    @classmethod
    def of(cls, options: ReadOptions, cells: Iterable[str], delimiter: str) -> "Numbers":
        """Unless they are stated, go by cells that can be read in only one way, such as 2.5."""
        if options.decimal is not None or options.thousands is not None:
            return cls.stated(options.decimal, options.thousands)
        points = commas = 0
        for cell in cells:
            bare = cell.strip().strip(_DECORATIONS)
            point, comma = _WITH_POINT.fullmatch(bare), _WITH_COMMA.fullmatch(bare)
            points += bool(point and not comma)
            commas += bool(comma and not point)
        decimal = "," if commas > points else "."
        if bool(points) != bool(commas):
            return replace(cls.stated(decimal, None), is_stated=False)
        # Semicolons come from places where a point may well mark thousands.
        return cls(decimal, _SPACERS, ".," if commas or delimiter == ";" else ",")

    def parse(self, cells: pa.Array) -> np.ndarray:
        values = self._parse_plain(cells)
        if values is None:
            cells = without_missing(cells)
            values = self._parse_plain(cells)
        return self._parse_grouped(cells) if values is None else values

    def _parse_plain(self, cells: pa.Array) -> np.ndarray | None:
        if self.decimal == "," or "." in self.doubtful:
            # On all the column's bytes at once, which is far faster than cell by cell.
            validity, offsets, data = cells.buffers()
            text = bytes(data or b"")
            if b"." in text or (self.doubtful and b"," in text):
                return None
            buffers = [validity, offsets, pa.py_buffer(text.replace(b",", b"."))]
            cells = pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)
        with suppress(pa.ArrowInvalid):
            cells[:16].cast(pa.float64())  # a cast is slow to fail, so let it fail on few
            return _floats(cells)
        return None

    def _parse_grouped(self, cells: pa.Array) -> np.ndarray:
        texts = pc.replace_substring(cells, "−", "-")
        pattern = _number_pattern(self.decimal, self.thousands)
        stray = pc.invert(pc.match_substring_regex(texts, f"^{pattern}$"))
        if self.doubtful:
            doubtful = _EITHER_WAY.replace(".,", self.doubtful)
            stray = pc.or_(stray, pc.match_substring_regex(texts, f"^{doubtful}$"))
        index = pc.index(stray, True).as_py()
        if index >= 0:
            text = cells[index].as_py()
            raise StrayCell(index, text, *self._problem_with(text))
        texts = pc.replace_substring_regex(texts, f"[{self.thousands}]", "")
        return _floats(pc.replace_substring(texts, self.decimal, "."))

    def _problem_with(self, text: str) -> tuple[str, str]:
        if self.doubtful and re.fullmatch(_EITHER_WAY, text.replace("−", "-")):
            remedy = f"pass {keyword('decimal', text[-4])} or {keyword('thousands', text[-4])}"
            return "could have a decimal mark or a thousands mark", remedy
        if _WITH_POINT.fullmatch(text) or _WITH_COMMA.fullmatch(text):
            marks = f"{keyword('decimal')} and {keyword('thousands')}"
            remedy = f"make {marks} fit it" if self.is_stated else f"state the marks with {marks}"
            problem = (
                f"is not written like the other numbers, whose decimal mark is '{self.decimal}'"
            )
            return problem, f"correct it, or {remedy}"
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return "is not a plain number", "correct it or, in a frame, apply pandas.to_datetime"
        return "is not a plain number", "correct or empty it"


@dataclass(frozen=True)
class Flags:
    def parse(self, cells: pa.Array) -> np.ndarray:
        cells = without_missing(cells)
        values = _floats(pc.index_in(pc.utf8_lower(cells), pa.array(["false", "true"])))
        _refuse_unread(cells, values, "is neither true nor false", "correct or empty it")
        return values


@dataclass(frozen=True)
class Dates:
    """Dates as days since 1970. Every form that fitted the sample must agree on each cell."""

    forms: tuple[str, ...]

    @classmethod
    def guessed(cls, cells: Sequence[str]) -> "Dates":
        forms = ["ISO8601", *(day + time for day in _DAYS for time in _TIMES)]
        texts = np.array(sorted({cell.strip() for cell in cells}), dtype=object)
        counts = [np.isfinite(_days(texts, form)).sum() for form in forms]
        return cls(tuple(f for f, n in zip(forms, counts, strict=True) if n == max(counts)))

    def parse(self, cells: pa.Array) -> np.ndarray:
        cells = without_missing(cells)
        texts = cells.to_numpy(zero_copy_only=False)
        values, *others = (_days(texts, form) for form in self.forms)
        remedy = "write HH:MM:SS" if CLOCK in self.forms else "write the dates as YYYY-MM-DD"
        _refuse_unread(cells, values, "is not a date like the others", remedy)
        for other in others:
            agreed = np.where(values == other, values, np.nan)
            _refuse_unread(cells, agreed, "could have the day or the month first", remedy)
        return values


def _days(texts: np.ndarray, form: str) -> np.ndarray:
    import pandas as pd

    if form == CLOCK:
        moments = pd.to_timedelta(texts, errors="coerce").as_unit("us")
    else:
        moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True).as_unit("us")
    return np.where(moments.isna(), np.nan, moments.asi8 / MICROSECONDS_A_DAY)


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def without_missing(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    missing = pc.is_in(pc.ascii_lower(cells), pa.array(sorted(MISSING_VALUES)))
    return pc.if_else(missing, pa.scalar(None, cells.type), cells)


def _refuse_unread(cells: pa.Array, values: np.ndarray, problem: str, remedy: str) -> None:
    unread = np.flatnonzero(np.isnan(values) & cells.is_valid().to_numpy(zero_copy_only=False))
    if len(unread):
        raise StrayCell(int(unread[0]), cells[unread[0]].as_py(), problem, remedy)
