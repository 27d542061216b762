"""What a row can be. A metric names its kind, and `sources/rows/` reads it from any container."""

from enum import Enum, auto


class RowKind(Enum):
    NUMBERS = auto()
    PLACES = auto()  # a latitude and a longitude, which a table's names put in order
    BITS = auto()  # numbers, or a text of 0 and 1
    MIXED = auto()  # numbers, dates and texts, with gaps
    SERIES = auto()
    TEXTS = auto()
    OBJECTS = auto()  # whatever a function takes, numbers too
    DISTANCES = auto()  # to each row
    COSTS = auto()  # from each site

    @property
    def is_matrix(self) -> bool:
        return self in (RowKind.DISTANCES, RowKind.COSTS)


class RowForm(Enum):
    """How a batch is read when its clusters are described."""

    NUMBERS = auto()
    BITS = auto()
    PACKED = auto()
    SPARSE = auto()
    SERIES = auto()
    TEXTS = auto()
    DISTANCES = auto()  # a row is its distances to the two nearest medoids
    COSTS = auto()  # likewise, from sites

    @property
    def has_values(self) -> bool:
        """Whether a row says something by itself."""
        return self not in (RowForm.DISTANCES, RowForm.COSTS)
