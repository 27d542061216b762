"""The first step of reading: open whatever holds the rows. It knows no metric."""

import os
import sys
from typing import Any

import numpy as np

from dkmed.sources.arrays.groups import Group
from dkmed.sources.arrays.memory import Items
from dkmed.sources.base import Container, Source
from dkmed.sources.formats import OBJECTS, loaded
from dkmed.sources.options import PICKING, ReadOptions
from dkmed.sources.paths import Paths, open_list, open_path
from dkmed.sources.view import View

_FOR_ROWS = (
    *PICKING,
    "pairs",
    "series",
    "transpose",
    "scratch",
)  # the options that are left to the second step


def open_container(data: Any, options: ReadOptions, ranks: tuple[int, ...] = (2,)) -> Container:
    """Of several arrays, the only one with a number of dimensions among `ranks` needs no name."""
    heeded, what, names = {*_FOR_ROWS}, f"the {type(data).__name__} that was given", None
    if isinstance(data, str | os.PathLike | Paths):
        opener: Any = open_list if isinstance(data, Paths) else open_path
        data, found, options = opener(data, options)
        heeded |= {*found.options, found.key} - {"array"}
        what = f"this {found.name} input"
    while not isinstance(data, Container):
        if isinstance(data, Group):
            heeded |= set() if data.has("") else {"array"}
            data, own = data.pick(options.array, ranks)
            names = names or own
        else:
            data = _opener_of(data)(data)
    if options.missing is not None and data.takes_as_missing(options.missing):
        heeded.add("missing")
    options.ignore((name for name in options.stated if name not in heeded), what)
    if names and isinstance(data, Source):
        return View(data, names=names)  # so that they do not travel with each task
    data.names = data.names or names
    return data


def _opener_of(data: Any) -> Any:
    if isinstance(data, np.ndarray | list | tuple):
        return Items
    for name, opener in OBJECTS.items():
        # With no import: if the user has not loaded a library, this is not its object.
        module, _, kind = name.rpartition(".")
        if isinstance(data, getattr(sys.modules.get(module), kind, ())):
            return loaded(opener)
    return loaded("tables.frames.open_stream") if hasattr(data, "__arrow_c_stream__") else Items
