"""Tell a latitude from a longitude by the names of their columns."""

import re
from collections.abc import Sequence

from dkmed.messages import alert, listed
from dkmed.sources.headings import LATITUDE, LONGITUDE, says
from dkmed.sources.options import Request, Role
from dkmed.sources.spelling import words
from dkmed.sources.tables.table import Column, Kind

_LATITUDE = re.compile(r".*(lat|latt?itud[a-z]*)|lat(deg|dd|rad)|breite(ngrad)?")
_LONGITUDE = re.compile(r".*(lon|long|lng|longt?itud[a-z]*)|long?(deg|dd|rad)|l(ä|ae)nge(ngrad)?")


def place_columns(names: Sequence[str]) -> list[int] | None:
    """Where the latitude and the longitude are, if the names tell. Of two, one name is enough."""
    lats, lons = (
        {j for j, name in enumerate(names) if any(map(spelling.fullmatch, words(name)))}
        for spelling in (_LATITUDE, _LONGITUDE)
    )
    lats, lons = lats - lons, lons - lats
    if len(names) == 2 and len(lats | lons) == 1:
        lats, lons = lats or {0, 1} - lons, lons or {0, 1} - lats
    return [*lats, *lons] if len(lats) == len(lons) == 1 else None


def places_among(columns: Sequence[Column]) -> list[Column] | None:
    """The latitude and the longitude, if a table has other columns too and the names tell."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER and not column.length]
    # Only whole words count here, since flat and salon may be other columns.
    places = [
        j for word in (LATITUDE, LONGITUDE) for j, c in enumerate(numeric) if says(word, c.name)
    ]
    if (
        len(columns) < 3
        or len(places) != 2
        or place_columns([numeric[j].name for j in places]) != [0, 1]
    ):
        return None
    found = [numeric[j] for j in places]
    others = [column.name for column in columns if column not in found and column.name]
    alert(
        f"Using {found[0].name!r} as the latitude and {found[1].name!r} as the longitude. "
        f"Left out: {listed(others)}."
    )
    return found


def latitude_first(names: Sequence[str], request: Request) -> Sequence[int]:
    """The order in which to take these columns."""
    if len(names) != 2:
        return range(len(names))  # the metric refuses them
    order, (first, second) = place_columns(names), names
    if order == [1, 0] and request.role is Role.FIT:
        alert(
            f"Taking {second!r} as the latitude and {first!r} as the longitude. The result has "
            "them in that order, and so must any rows that come without names."
        )
    elif order is None and [name[-1:].lower() for name in names] == ["x", "y"]:
        alert(
            f"Taking {first!r} as the latitude, since it comes first. On most maps it is the "
            "longitude: if so, give the columns in the other order, or name them lon and lat."
        )
    return order or range(2)
