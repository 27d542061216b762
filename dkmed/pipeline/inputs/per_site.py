"""Options that have a value for each site: one number for all, a column, or a list or a file."""

from numbers import Real
from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.messages import notices_to
from dkmed.options import PER_SITE, Options
from dkmed.sources.base import Container, Names
from dkmed.sources.options import ReadOptions
from dkmed.sources.paths import names_a_file

MOST_VALUES = 20_000_000  # they are held in memory


def columns_among(options: Options) -> dict[str, str]:
    """The options that name a column, which is then not clustered."""
    given = {name: getattr(options, name) for name in PER_SITE}
    return {n: v for n, v in given.items() if isinstance(v, str) and not names_a_file(v)}


def values_for_sites(
    options: Options, n_sites: int, ways: list[Names], home: tuple[Container, ReadOptions] | None
) -> dict[str, np.ndarray]:
    """Each has one entry, or `n_sites`. `home` is the input whose lines describe the sites."""
    found = {}
    for name in PER_SITE:
        given = getattr(options, name)
        if isinstance(given, Real) or (isinstance(given, np.ndarray) and not given.ndim):
            found[name] = _checked(np.array([given], float), name)
        elif given is not None:
            found[name] = _checked(_for_each(options, name, n_sites, ways, home), name)
    return found


def _for_each(options: Options, name: str, n_sites: int, ways: list[Names], home: Any) -> Any:
    from dkmed.sources.names.matching import in_row_order
    from dkmed.sources.names.site_column import site_column

    if n_sites > MOST_VALUES:
        raise InputError(
            f"{name} has a value for each of {n_sites:,} sites, past the limit of {MOST_VALUES:,}",
            "give one number for all, or choose among fewer `sites`",
        )
    given, plain = getattr(options, name), ReadOptions(storage_options=options.storage_options)
    if name in columns_among(options):
        with notices_to(None):
            values = site_column(given, name, ways, *(home or (None, plain)))
    else:
        values = in_row_order(given, ways, n_sites, plain, f"values of {name}", noun="site").take()
    if values.shape != (n_sites, 1):
        shape = values.shape[:1] if values.shape[1] == 1 else values.shape
        raise InputError(
            f"{name} has shape {shape}, but there are {n_sites:,} sites",
            "give one number, or one for each site",
        )
    return np.array(values[:, 0], float)


def _checked(values: np.ndarray, name: str) -> np.ndarray:
    if (bad := ~((values >= 0) & (values < np.inf))).any():
        value, site = values[bad.argmax()], bad.argmax()
        raise InputError(
            f"{name} has {'no value' if np.isnan(value) else f'{value:g}'} for site {site}",
            "each must be finite and not negative; `candidates` can rule a site out",
        )
    return values
