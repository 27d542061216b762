"""Hamming and Jaccard distance between rows of bits, however those are given."""

from typing import Any

import numpy as np

from dkmed.errors import InputError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import Choice, Fitted, Input, Metric
from dkmed.metrics.bits.counting import Layout
from dkmed.metrics.bits.slips import slips_in_bits
from dkmed.metrics.display import ColumnDisplay, Display
from dkmed.metrics.numeric import NumericMetric, cost_type
from dkmed.metrics.points import Points
from dkmed.metrics.space import Space

# Measured beside Euclidean distance in float32. Rows with few bits set take less.
_WORD_EXPENSE, _PAIR_EXPENSE = 4, 16
_SHOWN_BITS = 16


class MayBePacked(Metric):
    row_kind = RowKind.BITS
    parameters: tuple[str, ...] = ("packed",)

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        cls.check_flags(choice, *cls.parameters)
        if choice.params.get("packed") and choice.standardize:
            raise InputError("standardize=True makes no sense with packed bits", "leave it out")


class Bits(NumericMetric):
    """Counts are exact, so a distance is rounded once, as it is between rows that are unpacked."""

    row_kind, symmetric = RowKind.BITS, True
    counts_zeros = True  # the share is of all bits, or else of those that either row has set

    def __init__(self, choice: Choice, source: Input, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.is_packed = bool(self.params.get("packed"))
        if self.is_packed and source.is_boolean:
            raise InputError(
                "packed=True takes bytes, but the rows are booleans",
                "pass np.packbits(rows, axis=1), or fit without it",
            )
        self.n_bits = source.n_columns * (8 if self.is_packed else 1)
        self.layout = Layout.of(self.n_bits)
        self.dtype = cost_type(choice, source, fitted)
        self.power = 2 if choice.squared else 1
        self.cost_error = 8 * float(np.finfo(self.dtype).eps) * self.power
        self.expense = _WORD_EXPENSE * self.layout.n_words + _PAIR_EXPENSE
        # It sizes the blocks, whose rows are read before they are packed, at up to 8 bytes a bit.
        self.width = -(-self.n_bits // (8 if self.is_packed or source.is_boolean else 2))

    @property
    def point_bytes(self) -> int:
        return 4 * self.layout.size

    def identity(self) -> tuple[str, None]:
        return f"{self.name} in words", None

    def prepare(self, raw: np.ndarray, positions: np.ndarray, omit: bool = False) -> Points:
        if raw.dtype.kind == "f":
            raw, positions = self.complete_rows(raw, positions, omit)
        if not self.is_packed:
            packed = np.packbits(raw if raw.dtype == bool else raw != 0, axis=1)
        elif (packed := raw).dtype != np.uint8:  # as from a table
            values = raw.astype(np.float64).clip(-128, 255).astype(np.int16)
            remedy = "packed=True takes bytes, signed or not, so view the words as uint8"
            self.refuse(raw, positions, values != raw, remedy)
            packed = values.astype(np.uint8)
        return Points(positions, self.layout.points(packed))

    def measure(self, rows: Any, sites: Any) -> Space:
        whole = self.n_bits if self.counts_zeros else 0
        return self.layout.space(
            rows.values, sites.values, whole, self.squared, self.dtype, self.expense
        )

    def display(self) -> Display:
        if self.is_packed:
            return _PackedDisplay(self, RowForm.PACKED)
        return ColumnDisplay(self, RowForm.BITS, compared_columns=range(self.n_bits))

    def slips(self, raw: np.ndarray) -> list[str]:
        return slips_in_bits(raw, self.name, self.params, self.counts_zeros)


class _PackedDisplay(ColumnDisplay):
    def cells(self, raw: np.ndarray) -> dict[str, list[Any]] | None:
        on = [
            np.flatnonzero(np.unpackbits(row.astype(np.int16).astype(np.uint8)).view(bool))
            for row in raw
        ]
        return {
            "bits set": [len(bits) for bits in on],
            "the first": [" ".join(map(str, bits[:_SHOWN_BITS].tolist())) for bits in on],
        }
