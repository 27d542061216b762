"""Signs in a sample that rows are not the bits or codes that they are taken for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

NEGATIVE_COUNT = "counts=True takes values from 0 up, so correct it"
# Of the values that are not zero. However few bits are set, one in 8 is a byte's top one, and one
# in 64 a word's.
_TOP_OF_BYTES, _TOP_OF_WORDS = 0.08, 0.01


def slips_in_bits(
    values: np.ndarray, name: str, params: Mapping[str, Any], takes_codes: bool
) -> list[str]:
    """A stated parameter, true or false, shows that the user has thought of it."""
    on = values[(values != 0) & np.isfinite(values)]
    if params.get("packed"):
        if values.size < 64 or not on.size or (on != 1).any():
            return []
        return ["the rows hold only 0 and 1, which packed bytes would not: leave packed out."]
    if not on.size or on.dtype == bool or params.get("counts"):
        return []
    if "packed" not in params and "counts" not in params and (packing := _packing(on)):
        return [
            f"the rows look like packed bits, but metric={name!r} takes each {packing}pass "
            "metric_params={'packed': True}, and if not, metric_params={'packed': False}."
        ]
    if takes_codes or "counts" in params or on.min() == on.max():
        return []
    if on.min() < 0:
        return [
            f"metric={name!r} takes every value but 0 for a bit that is set, {on.min():g} too: "
            "write 0 for the bits that are not."
        ]
    return [
        f"the rows hold values such as {on.max():g}, but metric={name!r} asks only which are not "
        "zero: to compare counts, pass metric_params={'counts': True}, and if not, "
        "metric_params={'counts': False}."
    ]


def _packing(on: np.ndarray) -> str | None:
    """Packed values often have their top bit set. Counts and codes seldom do; a mask has all."""
    if on.dtype.kind in "iu" and on.itemsize > 1:
        top = 1 << 8 * on.itemsize - 2
        if ((on >= top) | (on <= -top)).mean() > _TOP_OF_WORDS:
            return "word as one value: if they are, view the words as uint8 and "
    # A table gives its bytes as floats.
    are_bytes = on.min() >= -128 and on.max() <= 255 and int(on.max()) - int(on.min()) <= 255
    if not are_bytes or (on % 1).any():
        return None
    has_top = (on < -1) | ((on >= 128) & (on < 255))
    is_full = int(on.max()) - int(on.min()) >= 127 and has_top.mean() > _TOP_OF_BYTES
    if has_top.any() if on.dtype == np.uint8 else is_full:
        return "byte as one value: if they are, as from np.packbits, "
    return None
