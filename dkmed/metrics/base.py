"""The interface that every metric has. docs/architecture.md shows how to add one."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from dkmed.errors import InputError, RowError
from dkmed.kinds import RowKind
from dkmed.messages import listed
from dkmed.metrics.display import Display
from dkmed.metrics.distance import Distance
from dkmed.metrics.points import Points
from dkmed.metrics.scaling import Columns
from dkmed.metrics.tariff import Tariff

MOST_COST = 1e300  # the search needs room above a cost, for its sums and steps
LEAST_SQUARABLE = 1e-140


class Input(Protocol):
    """What a metric may ask of a source."""

    n_rows: int
    n_columns: int
    dtype: np.dtype
    schema: Any  # the names and categories of a table's columns, or None
    in_memory: bool
    may_be_sent: bool
    is_sparse: bool
    rounding: Any
    partitions: Any  # None unless it is a Dask collection

    @property
    def is_boolean(self) -> bool: ...

    @property
    def ready_array(self) -> np.ndarray | None: ...

    def take(self, lo: int = 0, hi: int | None = None) -> Any: ...


class Choice(NamedTuple):
    """The options that a metric is made from."""

    metric: Any  # its canonical name, or a function
    squared: bool = False
    standardize: bool = False
    params: Mapping[str, Any] = MappingProxyType({})  # `metric_params`


class Fitted(NamedTuple):
    """What a result keeps of its metric, or the sites of a second input, which it must measure."""

    centers: Any  # of sites, at least one
    schema: Any
    scaling: np.ndarray | None = None
    are_sites: bool = False


class Metric(Distance):
    """A distance, with the way in which rows become its points."""

    row_kind = RowKind.NUMBERS
    keeps_sparse = False  # its batches are the entries of sparse rows
    standardizes = False
    parameters: tuple[str, ...] | None = ()  # the keys of `metric_params`; None takes any
    copies = 3  # of its points, the most that preparing a batch holds at once
    scale_error = 0.0  # the share by which rounding the columns' scales can move a distance

    # A metric that holds the input itself gets only the rows' positions from each pass.
    holds_rows = False
    held_bytes = 0  # in each process

    learns_columns = False  # then it has `survey` and `learn`
    scaling: np.ndarray | None = None  # what it learnt, for the result

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        """For rows to fit on or, given `fitted`, rows to measure against that result's medoids."""
        self.name, self.tariff = choice.metric, Tariff(choice.squared)
        self.params = dict(choice.params)
        self.column_names = source.schema.names if source.schema else None

    @classmethod
    def check(cls, choice: Choice) -> None:
        """Refuse options that no input could mend."""
        if choice.standardize and not cls.standardizes:
            raise InputError(
                f"standardize=True makes no sense with metric={choice.metric!r}", "leave it out"
            )
        for name in choice.params:
            if cls.parameters is not None and name not in cls.parameters:
                known = listed(cls.parameters, last=" and ") or "none"
                raise InputError(
                    f"metric={choice.metric!r} has no parameter {name!r}", f"it takes {known}"
                )

    @staticmethod
    def check_flags(choice: Choice, *names: str) -> None:
        for name in names:
            if choice.params.get(name, False) not in (True, False):
                raise InputError(f"{name} is {choice.params[name]!r}", "pass True or False")

    @classmethod
    def open(cls, choice: Choice, source: Input, fitted: Fitted | None = None) -> "Metric":
        """The metric for this input, which may be of another class."""
        return cls(choice, source, fitted)

    @abstractmethod
    def prepare(self, raw: Any, positions: np.ndarray, omit: bool = False) -> Points:
        """Check a batch from the source. A row that is incomplete is left out, or else refused."""

    def within(self, distance: float, covers: bool) -> Self:
        """A row that is farther from its medoid is left out."""
        tariff = self.tariff.within(distance, covers, self.distance_type)
        error = max(self.cost_error, float(np.finfo(self.dtype).eps))  # of the price, as a cost
        return self._with(tariff=tariff, cost_error=error)

    @property
    def distance_type(self) -> np.dtype:
        """To which distances are rounded."""
        return self.dtype

    def with_ceiling(self, sample: Points, paid: float = math.inf) -> Self:
        """With a ceiling far above these rows' ordinary distances, if it may be needed.

        `paid` is the largest that an answer has them travel, if there is one.
        """
        return self

    def has_unreachable(self, rows: Points) -> bool:
        """Whether some site cannot serve one of these rows. It needs a ceiling."""
        return self.tariff.has_ceiling

    @property
    def columns_are_sites(self) -> bool:
        """Then no distance between two sites is known."""
        return self.row_kind is RowKind.COSTS

    @property
    def point_bytes(self) -> int:
        return self.width * self.dtype.itemsize

    @property
    def screen_bytes(self) -> int:
        """That a space may keep beside each point, to rule out far pairs."""
        return 0

    @property
    def most_distance(self) -> float:
        return MOST_COST**0.5 if self.squared else MOST_COST

    def survey(self, raw: Any, positions: np.ndarray, omit: bool) -> Columns:
        raise NotImplementedError

    def learn(self, columns: Columns) -> Self:
        raise NotImplementedError

    def input_error(self) -> float:
        """How far a distance may have moved when the input's integers became floats."""
        return 0.0

    def exact_bound(self, bound: float, total_weight: float) -> float:
        """From a bound on rounded points, one on the rows as given (Minkowski's inequality)."""
        if self.tariff.covers:  # which goes by the distances as they are measured
            return max(bound - self.tariff.reach * total_weight, 0.0) / self.tariff.unit
        if not (error := self.point_error + self.input_error()):
            return bound
        power = self.assumed_power
        for _ in range(power.bit_length() - 1):  # unlike `pow`, rounded alike everywhere
            bound, total_weight = math.sqrt(bound), math.sqrt(total_weight)
        return math.prod([max(bound * (1 - self.scale_error) - error * total_weight, 0.0)] * power)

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

    def display(self) -> Display:
        return Display(self)

    def slips(self, raw: Any) -> list[str]:
        """What the user should be warned of before a fit, given a sample that is not checked."""
        return []

    def doubts(self, medoids: Points, sample: Points) -> list[str]:
        """What the user should be warned of, given the answer and a sample of the rows."""
        return []

    def refuse(
        self, cells: np.ndarray, positions: np.ndarray, bad: np.ndarray, remedy: str
    ) -> None:
        """Raise an error that names the first bad cell, if there is one."""
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            raise self.refusal(positions[row], column, cells[row, column], remedy)

    def refusal(self, row: int, column: Any, value: float, remedy: str) -> InputError:
        shown = "NaN (a missing value)" if np.isnan(value) else f"{value:g}"
        name = repr(self.column_names[column]) if self.column_names else column
        return RowError.at("", row, f", column {name} is {shown}", remedy)


def read_dense(source: Input, count: int | None = None) -> np.ndarray:
    """So many of its first rows, or all."""
    return source.take(0, count).toarray() if source.is_sparse else source.take(0, count)
