"""The interface that every metric has. docs/architecture.md shows how to add one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from dkmed.batches import Batch
from dkmed.errors import InputError
from dkmed.metrics.display import LANDMARKS, lay_out
from dkmed.metrics.points import Points
from dkmed.metrics.scaling import Columns
from dkmed.metrics.space import Space, matrix

MOST_COST = 1e300  # the search needs room above a cost, for its sums and steps
LEAST_SQUARABLE = 1e-140

Picture = tuple[np.ndarray, tuple[str, str]]  # places in the plane, and the names of its axes


class Input(Protocol):
    """What a metric may ask of a source."""

    n_rows: int
    n_columns: int
    dtype: np.dtype
    schema: Any  # the names and categories of a table's columns, or None
    in_memory: bool
    is_sparse: bool
    partitions: Any  # None unless it is a Dask collection

    @property
    def is_boolean(self) -> bool: ...

    @property
    def ready_array(self) -> np.ndarray | None: ...

    def reader(self, lo: int, hi: int) -> Any: ...


class Choice(NamedTuple):
    """The options that a metric is made from."""

    metric: Any  # its canonical name, or a function
    squared: bool = False
    standardize: bool = False
    params: Mapping[str, Any] = MappingProxyType({})  # `metric_params`


class Fitted(Protocol):
    """What a result keeps of its metric."""

    @property
    def centers(self) -> Any: ...

    @property
    def scaling(self) -> np.ndarray | None: ...

    @property
    def schema(self) -> Any: ...


class Sited(NamedTuple):
    """Stands for a result where the sites are a second input: they too must be measured."""

    centers: Any  # the sites, or at least one
    schema: Any
    scaling: None = None


class Metric(ABC):
    """Turns batches of rows into points, and points into a `Space`. It never changes."""

    # What it takes.
    takes_text = False  # columns of a table that are not numbers
    takes_objects = False
    takes_series = takes_strings = False  # a row is one of these, of any length
    takes_places = False  # a latitude and a longitude, which a table's names put in order
    takes_missing = False  # a row with a gap
    takes_matrix = False  # the input is the costs themselves
    columns_are_sites = False  # of that input; then no distance between two sites is known
    keeps_sparse = False  # its batches are the entries of sparse rows
    takes_bits = is_packed = False  # a value is only zero or not; and eight of those share a byte
    is_code: Any = False  # its numbers name categories; or a flag for each column
    standardizes = False
    # A column's part in a distance grows as this power of its unit; None if not, or not known.
    unit_power: int | None = None
    parameters: tuple[str, ...] | None = ()  # the keys of `metric_params`; None takes any

    # What it costs and proves.
    unit: str | None = None  # of a distance, if it has one whatever the columns hold
    power: int | None = None  # the cost is this power of a true metric; None if that is not known
    compiled = True
    counted = False  # its time is unknown, so the search keeps to a number of distances
    remembers = False  # it works out no distance twice
    symmetric = False  # True if a cost is the same both ways, so that one way is enough
    expense: float  # about how many Euclidean columns one cost takes
    width: int  # numbers in a usual point
    copies = 3  # of its points, the most that preparing a batch holds at once
    dtype: np.dtype = np.dtype(np.float64)  # of a cost
    cost_error = 1e-12  # the relative rounding error of a cost
    point_error = 0.0  # how far rounding the points can move a distance
    scale_error = 0.0  # the share by which rounding the columns' scales can

    # A metric that holds the input itself gets only the rows' positions from each pass.
    holds_rows = False
    held_bytes = 0  # in each process

    # Where a site may be unable to serve a row, a fit takes no cost to be above a ceiling.
    may_be_unreachable = False
    ceiling = math.inf

    learns_columns = False  # then it has `survey` and `learn`
    scaling: np.ndarray | None = None  # what it learnt, for the result

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        """For rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
        self.name, self.squared = choice.metric, choice.squared
        self.params = dict(choice.params)
        self.column_names = source.schema.names if source.schema else None

    @classmethod
    def check(cls, choice: Choice) -> None:
        """Refuse options that no input could mend."""
        if choice.standardize and not cls.standardizes:
            raise InputError(
                f"standardize=True makes no sense with metric={choice.metric!r}: leave it out."
            )
        for name in choice.params:
            if cls.parameters is not None and name not in cls.parameters:
                known = " and ".join(cls.parameters) or "none"
                raise InputError(
                    f"metric={choice.metric!r} has no parameter {name!r}: it takes {known}."
                )

    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> "Metric":
        """The metric for this input, which may be of another class."""
        return cls(choice, source, fitted)

    @abstractmethod
    def prepare(self, raw: Any, positions: np.ndarray, omit: bool = False) -> Points:
        """Check a batch from the source. A row that is incomplete is left out, or else refused."""

    @abstractmethod
    def measure(self, rows: Points, sites: Points) -> Space:
        """The costs of serving these rows from these sites."""

    def between(self, rows: Points, sites: Points) -> Space:
        """The same, with what the triangle inequality needs to skip some of them."""
        space = self.measure(rows, sites)
        if not (power := self.power_between(rows, sites)):
            return space
        vanishing = float(np.finfo(self.dtype).tiny * self.width) ** (1 / power)
        return space._replace(
            power=power, slack=(2 * self.cost_error + 1e-9, 2 * self.point_error + vanishing)
        )

    def both_ways(self, rows: Points, sites: Points) -> tuple[Space, Space]:
        """Also from the sites to the rows, for skipping. A space without a power skips nothing."""
        space = self.between(rows, sites)
        return space, self.between(sites, rows) if space.power else space

    def power_between(self, rows: Points, sites: Points) -> int | None:
        return self.power

    def among(self, sites: Points, rows: Points | None = None) -> Space:
        """The costs between sites. Where they are not known, the rows may stand in for them."""
        return self.between(sites, sites)

    def middles(
        self, rows: Points, weights: np.ndarray, labels: np.ndarray, centres: Points
    ) -> Points | None:
        """The mean of each centre's rows, at a negative position, if a mean makes sense."""
        return None

    def capped(self, sample: Points) -> Self:
        """With a ceiling far above these rows' ordinary costs, if it may be needed."""
        return self

    def has_unreachable(self, rows: Points) -> bool:
        """Whether some site cannot serve one of these rows. It needs a ceiling."""
        return self.ceiling < math.inf

    def at_most(self, ceiling: float) -> Self:
        return self if ceiling == self.ceiling else self._with(ceiling=ceiling)

    @property
    def point_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    @property
    def assumed_power(self) -> int:
        """An unknown distance is treated as a metric, so that the guarantee holds if it is one."""
        return self.power or (2 if self.squared else 1)

    @property
    def most_distance(self) -> float:
        return MOST_COST**0.5 if self.squared else MOST_COST

    def distances(self, costs: np.ndarray) -> np.ndarray:
        """Undo the squaring of the k-means objective."""
        return np.sqrt(costs) if self.squared else costs

    def unsquared(self) -> Self:
        """The plain distance between the same points."""
        return self._with(squared=False)

    def survey(self, raw: Any, positions: np.ndarray, omit: bool) -> Columns:
        raise NotImplementedError

    def learn(self, columns: Columns) -> Self:
        raise NotImplementedError

    def exact_bound(self, bound: float, total_weight: float) -> float:
        """From a bound on rounded points, one on the rows as given (Minkowski's inequality)."""
        if not self.point_error:
            return bound
        power = self.assumed_power
        for _ in range(power.bit_length() - 1):  # unlike `pow`, rounded alike everywhere
            bound, total_weight = math.sqrt(bound), math.sqrt(total_weight)
        return math.prod(
            [max(bound * (1 - self.scale_error) - self.point_error * total_weight, 0.0)] * power
        )

    def identity(self) -> tuple[str, np.ndarray | None]:
        """For a checkpoint: a name that lasts, and any rows that the metric holds."""
        return self.name, None

    def fingerprint(self, raw: Any, positions: np.ndarray, omit: bool) -> np.ndarray | None:
        """For a checkpoint: some costs within these rows, where the name says too little."""
        return None

    def centers(self, raw: Any, positions: np.ndarray) -> Any:
        """The medoids as a result keeps them."""
        return raw

    def medoids(self, centers: Any, positions: np.ndarray) -> Points:
        """The opposite of `centers`."""
        return self.prepare(centers, positions)

    def cells(self, raw: Any) -> dict[str, list[Any]] | None:
        """A few rows as JSON values by column, for a source that has no records of its own."""
        return None

    def picture(self, points: Points, raw: Batch) -> Picture:
        count = min(LANDMARKS, points.size)
        landmarks = np.arange(count) * points.size // count
        distances = self.distances(matrix(self.between(points, points.take(landmarks))))
        return lay_out(distances.astype(float), landmarks), ("direction 1", "direction 2")

    def compared_columns(self) -> Sequence[int]:
        """The columns that are known to count each by itself, so that an ID would do harm."""
        return ()

    def doubts(self, medoids: Points, sample: Points) -> list[str]:
        """What the user should be warned of, given the answer and a sample of the rows."""
        return []

    def refuse(
        self, cells: np.ndarray, positions: np.ndarray, bad: np.ndarray, remedy: str
    ) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            value = cells[row, column]
            shown = "NaN (a missing value)" if np.isnan(value) else f"{value:g}"
            name = repr(self.column_names[column]) if self.column_names else column
            raise InputError(f"row {positions[row]}, column {name} is {shown}: {remedy}.")

    def _with(self, **changes: Any) -> Self:
        twin = object.__new__(type(self))  # not `copy`, which would drop what is held
        vars(twin).update(vars(self), **changes)
        return twin


def read_all(source: Input) -> np.ndarray:
    return source.reader(0, source.n_rows).read(0, source.n_rows)
