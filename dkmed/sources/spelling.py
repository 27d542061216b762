"""When two names are the same. Each level sets aside more than the one before."""

import re
import unicodedata
from enum import IntEnum

_WORD = re.compile(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+(?![a-z])|\d+")


class Ignoring(IntEnum):
    ACCENTS = 0  # their form, and padding: for the names of rows and sites
    SPACING = 1  # for categories
    CASE = 2  # and underscores: for columns and sheets, where "rate %" is still not "rate"
    PUNCTUATION = 3  # only to point out a likely slip


def normal(name: str, ignoring: Ignoring) -> str:
    if ignoring < Ignoring.CASE:
        name = unicodedata.normalize("NFC", name)
        return name.strip() if ignoring is Ignoring.ACCENTS else " ".join(name.split())
    name = unicodedata.normalize("NFKC", name).casefold().lstrip("'")  # which a label file may add
    if ignoring is Ignoring.CASE:
        return "".join(name.replace("_", " ").split())
    return "".join(filter(str.isalnum, name))


def words(name: str) -> list[str]:
    """In lower case, whether it is CustomerID or customer_id."""
    return [word.lower() for word in _WORD.findall(name)]


def two_spellings(column: str, names: list[str]) -> str | None:
    """A message about the first two names that are probably one."""
    seen: dict[str, str] = {}
    for name in names:
        # Among numbers the punctuation counts.
        key = "" if re.search(r"\d[\W_]+\d|^-", name) else normal(name, Ignoring.PUNCTUATION)
        if key and seen.setdefault(key, name) != name:
            return (
                f"Column {column!r} has both {seen[key]!r} and {name!r}, which count as "
                "different; spell them alike if they are not."
            )
    return None
