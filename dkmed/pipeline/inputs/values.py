"""A value for each site or row, such as a capacity or a demand: a number, a column or a list."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import notices_to
from dkmed.sources.base import Names
from dkmed.sources.options import ReadOptions
from dkmed.sources.paths import names_a_file

MOST_VALUES = 20_000_000  # they are held in memory


def names_a_column(given: Any) -> bool:
    """Which is then not clustered."""
    return isinstance(given, str) and not names_a_file(given)


class Owners(NamedTuple):
    """The sites, or the rows."""

    noun: str
    count: int  # type: ignore[assignment]
    ways: list[Names]
    table: Any  # whose lines describe them, if any do
    options: ReadOptions
    key: str | None  # the column of their names, if that table is long

    def values(self, given: Any, name: str) -> np.ndarray:
        """One for all, or one for each. Only `size_max` may be infinite."""
        is_one = isinstance(given, Real) or (isinstance(given, np.ndarray) and not given.ndim)
        values = np.array([given], float) if is_one else self._for_each(given, name)
        if (bad := ~(values >= 0) | (np.isinf(values) & (name != "size_max"))).any():
            value, whose = values[bad.argmax()], f" for {self.noun} {bad.argmax()}" * (not is_one)
            raise InputError(
                f"{name} has {'no value' if np.isnan(value) else f'{value:g}'}{whose}",
                "each must be finite and not negative",
            )
        return values

    def _for_each(self, given: Any, name: str) -> np.ndarray:
        from dkmed.sources.names.columns import column_of_values
        from dkmed.sources.names.matching import in_row_order

        noun, count = self.noun, self.count
        if count > MOST_VALUES:
            raise InputError(
                f"{name} has a value for each of {count:,} {noun}s, past the limit of "
                f"{MOST_VALUES:,}",
                f"give one number for all, or use fewer {noun}s",
            )
        if names_a_column(given):
            with notices_to(None):
                values = column_of_values(given, name, noun, *self[2:])
        else:
            plain = ReadOptions(storage_options=self.options.storage_options)
            values = in_row_order(
                given, self.ways, count, plain, f"values of {name}", noun=noun
            ).take()
        if values.shape != (count, 1):
            shape = values.shape[:1] if values.shape[1] == 1 else values.shape
            raise InputError(
                f"{name} has shape {shape}, but there are {count:,} {noun}s",
                f"give one number, or one for each {noun}",
            )
        return np.array(values[:, 0], float)
