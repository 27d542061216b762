"""What the metrics on series share. A batch is ragged, and an entry holds a step's channels."""

import math
from typing import Any

import numpy as np

from dkmed.batches import Ragged
from dkmed.errors import InputError, RowError
from dkmed.kinds import RowForm, RowKind
from dkmed.metrics.base import LEAST_SQUARABLE, Choice, Fitted
from dkmed.metrics.display import Display
from dkmed.metrics.numeric import read_only
from dkmed.metrics.points import Points
from dkmed.metrics.sequences.uneven import RaggedMetric, lane_span
from dkmed.metrics.space import pointer_at
from dkmed.simd.jit import helper, kernel
from dkmed.simd.vector import LANES

_OMIT = "or fit with nan_policy='omit'"
# Between these sizes of value, no cost of the longest series overflows, and not all vanish.
_SAFE = {np.dtype(np.float32): (1e-15, 1e16), np.dtype(np.float64): (LEAST_SQUARABLE, 1e140)}


@helper
def fill_panel(state: Any, row_ids: Any, n_rows: int, channels: int, tile: Any, panel: int) -> int:
    """Lay the rows out from tile[panel] on, a lane each, padded with zeros to the length given."""
    entries, longest = pointer_at(state[1], tile[0]), 0
    for lane in range(LANES):
        longest = max(longest, lane_span(state, row_ids, n_rows, lane)[1])
    for lane in range(LANES):
        first, length = lane_span(state, row_ids, n_rows, lane)
        for at in range(length * channels):
            tile[panel + at * LANES + lane] = entries[first * channels + at]
        for at in range(length * channels, longest * channels):
            tile[panel + at * LANES + lane] = 0
    return longest


@kernel
def _normalize(starts: np.ndarray, values: np.ndarray) -> None:
    """Each channel of each series gets mean 0 and variance 1, or becomes zeros if it is flat."""
    for i in range(len(starts) - 1):
        lo, hi = starts[i], starts[i + 1]
        for channel in range(values.shape[1]):
            # Halves cannot overflow, and their gaps to the first step lose no digits to an offset.
            first, largest, mean, squares = values[lo, channel] / 2, 0.0, 0.0, 0.0
            for step in range(lo, hi):
                values[step, channel] = values[step, channel] / 2 - first
                largest = max(largest, abs(values[step, channel]))
            if not largest:
                continue
            for step in range(lo, hi):
                values[step, channel] /= largest
                mean += values[step, channel]
            for step in range(lo, hi):
                values[step, channel] -= mean / (hi - lo)
                squares += values[step, channel] * values[step, channel]
            for step in range(lo, hi):
                values[step, channel] /= math.sqrt(squares / (hi - lo))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class SeriesMetric(RaggedMetric):
    row_kind = RowKind.SERIES

    def __init__(self, choice: Choice, source: Any, fitted: Fitted | None = None) -> None:
        super().__init__(choice, source, fitted)
        self.channels = source.lengths.channels
        self.given = source.dtype
        if fitted:  # narrow rows must not round the medoids
            self.given = np.promote_types(source.dtype, fitted.centers.dtype)
            self.channels = self._by_step(fitted.centers).shape[2]
        self._check_channels(source.lengths.channels)

    @classmethod
    def check(cls, choice: Choice) -> None:
        super().check(choice)
        cls.check_flags(choice, "normalize")

    def prepare(self, raw: Ragged, positions: np.ndarray, omit: bool = False) -> Points:
        self._check_channels(raw.entries.shape[1])
        bad = np.diff(raw.starts) == 0
        gaps = np.flatnonzero(~np.isfinite(raw.entries)) // self.channels
        bad[raw.row_of(gaps)] = True
        if bad.any():
            if not omit:
                raise _incomplete(raw[np.flatnonzero(bad)[:1]].entries, positions[bad.argmax()])
            raw, positions = raw[np.flatnonzero(~bad)], positions[~bad]
        if self.params.get("normalize"):
            raw = Ragged(raw.starts, np.array(raw.entries, np.float64, order="C"))
            _normalize(read_only(raw.starts), raw.entries)
        entries, most = np.require(raw.entries, self.dtype, ["C", "A"]), _SAFE[self.dtype][1]
        if max(entries.max(initial=0), -entries.min(initial=0)) > most:
            at = int((abs(entries) > most).argmax())
            row = positions[raw.row_of(at // self.channels)]
            fault = f" holds {entries.flat[at]:g}, so its costs may overflow"
            raise RowError.at("the series in ", row, fault, self._remedy("down"))
        return Points(positions, Ragged(raw.starts, entries))

    def centers(self, raw: Ragged, positions: np.ndarray) -> np.ndarray:
        """Padded with NaN. Several channels lie along the axis that they had in the input."""
        self._check_channels(raw.entries.shape[1])
        lengths = np.diff(raw.starts)
        padded = np.full((len(raw), lengths.max(), self.channels), np.nan, raw.entries.dtype)
        padded[np.arange(lengths.max()) < lengths[:, None]] = raw.entries
        if self.channels == 1:
            return padded[:, :, 0]
        return np.moveaxis(padded, 2, self._channel_axis).copy()

    def medoids(self, centers: np.ndarray, positions: np.ndarray) -> Points:
        padded = self._by_step(centers)
        present = ~np.isnan(padded[:, :, 0])
        return self.prepare(Ragged.of(present.sum(axis=1), padded[present]), positions)

    def display(self) -> Display:
        return _SeriesDisplay(self, RowForm.SERIES)

    def slips(self, raw: Ragged) -> list[str]:
        largest = abs(raw.entries).max(initial=0, where=~np.isnan(raw.entries))
        if self.params.get("normalize") or not 0 < largest < _SAFE[self.dtype][0]:
            return []
        return [f"values up to {largest:g} are so small that costs vanish: {self._remedy('up')}."]

    @property
    def _channel_axis(self) -> int:
        """A table has its channels in columns, so it needs no such parameter."""
        return self.params.get("channel_axis") or 2

    def _by_step(self, centers: np.ndarray) -> np.ndarray:
        if centers.ndim == 2:
            return centers[:, :, None]
        return np.moveaxis(centers, self._channel_axis, 2)

    def _check_channels(self, channels: int) -> None:
        if channels != self.channels:
            raise InputError(
                f"these series have {channels} channel(s), but the model's have {self.channels}",
                "give it the same channels",
            )

    def _remedy(self, way: str) -> str:
        return f"scale the data {way}" if self.dtype == np.float64 else "convert to float64"


class _SeriesDisplay(Display):
    def cells(self, raw: Ragged) -> dict[str, list[Any]]:
        return {"steps": np.diff(raw.starts).tolist()}


def _incomplete(steps: np.ndarray, row: int) -> InputError:
    if not len(steps):
        return RowError.at("the series in ", row, " is empty", f"drop it, {_OMIT}")
    step, channel = np.argwhere(~np.isfinite(steps))[0]
    fault = "a gap (NaN)" if np.isnan(steps[step, channel]) else "an infinite value"
    return RowError.at(
        "the series in ", row, f" has {fault} at step {step}", f"drop or fill it, {_OMIT}"
    )
