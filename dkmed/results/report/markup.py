"""The templates, and how values are spelled in them. Everything that they are given is escaped."""

import base64
import math
from functools import cache
from typing import Any

import jinja2

from dkmed.messages import shortened
from dkmed.results.account import number

_MOST_LETTERS = 80


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dkmed.results.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "cell": _cell, "png": _png_address}
    return environment


def fill(template: str, **values: Any) -> str:
    """A lone surrogate in the user's text could not be written."""
    return _environment().get_template(template).render(values).encode(errors="replace").decode()


def _number(value: float, digits: int = 4) -> str:
    return "–" if math.isnan(value) else number(value, digits)


def _cell(value: Any) -> str:
    """The user's own value. No separators are added, since it may be a year or an identifier."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e6 <= abs(value) < 1e16 else f"{value:.7g}"
    return shortened(str(value), _MOST_LETTERS)


def _png_address(content: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(content).decode()
