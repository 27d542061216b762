"""Some rows of an input, with what the checks need to know of how they were read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dkmed.sources import sampling
from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Container, Source
from dkmed.sources.options import Request


@dataclass
class Sample:
    container: Container
    source: Source
    request: Request
    is_local: bool  # in files on this machine
    compared: Sequence[int] = ()  # the columns that the metric is known to count each by itself
    unit_power: int | None = None  # as the metric's display has it
    is_scaled: bool = False  # by the metric, so that units do not count

    @property
    def table(self) -> Any:
        """None for an array."""
        return None if isinstance(self.container, Source | Items) else self.container

    @property
    def is_at_hand(self) -> bool:
        """Whether any row can be had with no fetching, decoding or computing."""
        return self.source.in_memory or bool(self.table and self.table.is_at_hand)

    @property
    def is_worth_reading(self) -> bool:
        """For a check on plain numbers, which seldom repays fetching or decoding a chunk twice."""
        is_flat_file = self.is_local and self.source.chunk_rows == 1
        return bool(self.is_at_hand or is_flat_file or self.table)

    @cached_property
    def runs(self) -> sampling.Runs:
        if self.is_at_hand:
            return sampling.even_runs(self.source)
        is_in_parts = self.table and self.source.partitions is None
        return (sampling.runs_in_parts if is_in_parts else sampling.first_run)(self.source)

    @cached_property
    def rows(self) -> Any:
        return self.rows_of(self.source)

    def rows_of(self, source: Source) -> Any:
        return sampling.rows_in(source, self.runs)

    @cached_property
    def values(self) -> np.ndarray:
        """The rows as floats, with NaN for whatever is not finite. None are sparse."""
        values = np.array(self.rows, np.float64)
        values[np.isinf(values)] = np.nan
        return values

    @cached_property
    def names(self) -> list[str]:
        """Of the columns, as the user's options know them."""
        if columns := getattr(self.source, "features", None):
            return [column.name for column in columns]
        options, count = self.request.options, getattr(self.container, "n_columns", None)
        if options.picks_columns and count is None:
            count = self.container.as_array().shape[1]  # type: ignore[attr-defined]
        numbers = options.columns or map(str, range(count or self.source.n_columns))
        return [n for n in numbers if n not in (*(options.exclude or ()), options.weights)]

    def leave_out(self, *names: str) -> str:
        options, them = self.request.options, "it" if len(names) == 1 else "them"
        if options.picks_columns or not self.source.in_memory:
            return options.without(*names)
        return f"drop {them} from the {'frame' if self.table else 'array'}"
