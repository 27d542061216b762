"""What a column's name says of its cells. Each pattern is for the name's words, in lower case."""

import re

from dkmed.sources.spelling import words

ID = re.compile(r"(.* )?(id|uid|uuid|guid|identifier|rowid|userid)( \d+)?|id .*")
# These may also name a count, so they tell only where values are distinct. Pandas writes the last.
INDEX = re.compile(
    r"(.* )?(pk|idx|key|sku|serial|no|nr|number)|row( num| index)?|"
    r"index( level \d+)?|level 0|unnamed \d+( \d+)?|"
)
CLASS = re.compile(r"(class |true )?(class|label|target)|cluster")
DATE = re.compile(r"(.* )?(date|datetime|timestamp)")
TIME = re.compile(
    rf"{DATE.pattern}|t|ts|ds|time( \w+)?|timepoint|(time)?step|year|month|week|day|hour|minute|"
    r"second|period|frame"
)
# One of many columns that follow each other in time, such as 2019, t0, h23, 12:30 or Jan.
STEP = re.compile(
    r"((t|time|step|h|hh|hr|hour|min|minute|d|day|w|week|month|q|y|year|lag|slot|v|x|att) )?"
    r"\d+( \w{1,4})*|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)"
    r"(uary|ruary|ch|il|e|y|ust|tember|ober|ember|s?day|nesday|rsday|urday)?( \d+)?"
)
CLIENT = re.compile(r"(client|customer)( \w+)?")
SITE = re.compile(r"(site|depot|facility|store|warehouse)( \w+)?")
END_OF_TRIP = re.compile(
    rf"{ID.pattern}|{CLIENT.pattern}|{SITE.pattern}|"
    r"(from|to|origin|source|src|dest|destination|dst)( \w+)?"
)
DEMAND = re.compile(r"(.* )?(demand|weight|population|pop|people|households|volume|orders)( \w+)?")
LATITUDE, LONGITUDE = (
    re.compile(rf"(.* )?({spelling})( .*)?")
    for spelling in ("lat|latitude", "lon|lng|long|longitude")
)


def says(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(" ".join(words(name))))
