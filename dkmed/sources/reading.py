"""An input together with the flags that say how to read it."""

import csv
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from dkmed.errors import InputError
from dkmed.messages import keyword, listener, notices_to
from dkmed.sources.options import ReadOptions
from dkmed.sources.paths import names_a_file
from dkmed.storage import Location


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """It is opened where it is used, since the metric decides what its cells are."""

    data: Any
    options: ReadOptions
    weights: Any = None  # a file of them; a column is among the options

    def __repr__(self) -> str:
        is_path = isinstance(self.data, str | os.PathLike)
        shown = repr(str(Location(self.data))) if is_path else f"<{type(self.data).__name__}>"
        flags = "".join(f", {name}={value!r}" for name, value in self.options.stated.items())
        return f"dkmed.read({shown}{flags})"


def read(
    path: Any,
    *,
    columns: str | Iterable[str | int] | None = None,
    exclude: str | Iterable[str | int] | None = None,
    weights: str | int | os.PathLike | None = None,
    pairs: str | Iterable[str | int] | None = None,
    series: str | Iterable[str | int] | None = None,
    transpose: bool = False,
    missing: str | float | Iterable[str | float] | None = None,
    array: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    scratch: str | os.PathLike | None = None,
) -> Reading:
    """An input with the command's reading flags, to pass wherever an input is taken.

    Nothing is read until the input is used. What is not stated is worked out from the file.

    Parameters
    ----------
    path : path, URL or any other input
        Such as a DataFrame.
    columns, exclude : names or numbers
        The columns to use, by default the numeric ones; and those to leave out.
    weights : column or path
        A weight for each row.
    pairs : three columns
        The client, the site and the cost, in a long table of costs or distances.
    series : three columns or more
        The name, the time and the values, in a long table of series.
    transpose : bool
        Each column is an item, and not each row.
    missing : texts
        Those that mean a missing value, in place of NA and the like.
    array : str
        The array to take from Zarr, HDF5, AnnData or .npz.
    sheet : str
        The sheet to take from a workbook.
    delimiter, decimal, thousands, encoding : str
        Of a text file.
    header : bool
        Whether a line names the columns.
    skip_rows : int
        The lines above the table.
    scratch : path
        The folder for a table's parsed copy.
    """
    if isinstance(path, Reading):
        raise InputError("This input came from dkmed.read already", "give all keywords in one call")
    if not isinstance(weights, str | int | os.PathLike | None):
        raise InputError("weights takes a column or a file", "pass other weights as sample_weight")
    if not isinstance(header, bool | None):
        raise InputError(f"header is True or False, not {header!r}", "skip_rows passes over titles")
    if not isinstance(skip_rows, int | None):
        raise InputError(f"skip_rows is a number of lines, not {skip_rows!r}.")
    if not isinstance(transpose, bool):
        raise InputError(f"transpose is True or False, not {transpose!r}.")
    layouts = {"pairs": pairs is not None, "series": series is not None, "transpose": transpose}
    if len(both := [keyword(name) for name, is_given in layouts.items() if is_given]) > 1:
        raise InputError(f"{both[0]} and {both[1]} are different layouts", "give only one of them")
    is_file = isinstance(weights, os.PathLike) or names_a_file(str(weights))
    options = ReadOptions(
        columns=_names(columns),
        exclude=_names(exclude) or None,
        weights=None if is_file or weights is None else str(weights),
        pairs=_names(pairs),
        series=_names(series),
        transpose=transpose or None,
        missing=_names(missing),
        array=array,
        sheet=None if sheet is None else str(sheet),
        delimiter=delimiter,
        decimal=decimal,
        thousands=thousands,
        encoding=encoding,
        header=header,
        skip_rows=skip_rows,
        scratch=None if scratch is None else os.fspath(scratch),
    )
    return Reading(path, options, weights if is_file else None)


def unwrapped(data: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """The input itself, and its own flags if it has any."""
    if isinstance(data, Reading):
        return data.data, replace(data.options, storage_options=options.storage_options)
    return data, options


@contextmanager
def side_input() -> Iterator[None]:
    """For a file of weights or names: it is read in silence, and no flag reaches it."""
    is_command = listener.get() is not None
    try:
        with notices_to(None):
            yield
    except InputError as error:
        if not (is_command and "dkmed.read" in error.remedy):
            raise
        remedy = "save it as UTF-8, with one line of names above rows of plain values"
        raise type(error)(error.cause, remedy) from None


def weights_of(data: Any, weights: Any) -> Any:
    """Those that were passed, or else the file that the input names."""
    if not isinstance(data, Reading):
        return weights
    if weights is not None and (data.weights, data.options.weights) != (None, None):
        raise InputError("Both dkmed.read and sample_weight give weights", "leave one of them out")
    return data.weights if weights is None else weights


def split_list(text: str) -> tuple[str, ...]:
    """The items of a list such as a,b,"c, d"."""
    return tuple(item.strip() for item in next(csv.reader([text], skipinitialspace=True)))


def _names(given: str | float | Iterable[str | float] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    if isinstance(given, int | float):
        return (str(given),)
    return split_list(given) if isinstance(given, str) else tuple(map(str, given))
