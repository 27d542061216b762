"""Series that are not what they are taken for."""

from collections.abc import Iterator

import numpy as np

from dkmed.batches import Ragged
from dkmed.messages import counted, keyword
from dkmed.sources.checks.sample import Sample
from dkmed.sources.checks.strays import stray_steps
from dkmed.sources.rows.keys import as_series, keys_of_rows
from dkmed.sources.rows.layouts import other_layout

_LEAST_STEPS = 3
_LEAST_ROWS, _LEAST_COLUMNS = 24, 4  # to tell along which side the values run smoothly
_SMOOTH, _ROUGH = 0.5, 0.8  # the gaps between neighbours, as a share of those between any two
_EDGE = 8  # steps at each end that are compared, where series differ in length


def check_series(sample: Sample) -> Iterator[str]:
    batch, options, table = sample.rows, sample.request.options, sample.table
    lengths, is_wide = np.diff(batch.starts), not (options.series or options.transpose)
    steps = _ends(batch) if is_wide and batch.entries.shape[1] == 1 else np.empty((0, 0))
    if is_wide and table and table.texts:
        from dkmed.sources.tables.edges import units_row

        yield from map(str, filter(None, [units_row(table)]))
    runs_along = (
        len(steps) >= _EDGE
        and steps.shape[1] >= _EDGE
        and _roughness(steps.T) < min(_SMOOTH, _roughness(steps))
    )
    if is_wide and table and (layout := other_layout(table, runs_along)):
        yield f"{layout.cause}, but each row is taken as a series: {layout.remedy}."
    elif not table and steps.size and as_series(keys_of_rows(steps)):
        yield (
            "the array seems to have a row for each step of each series, but each row is taken as "
            f"a series: make it a frame, and name its columns in {keyword('series')}."
        )
    elif 0 < lengths.max(initial=0) < _LEAST_STEPS:
        remedy = f"check the order of {keyword('series')}" if options.series else (
            f"if each row is a step, name its columns in {keyword('series')}, or pass "
            f"{keyword('transpose', True)}"
        )  # fmt: skip
        yield f"no series has over {counted(int(lengths.max()), 'step')}: {remedy}."
    elif _run_down(steps) and len({*lengths}) == 1:
        yield (
            "the values run smoothly down the columns and not along the rows, but each row is "
            f"taken as a series: if each column is one, pass {keyword('transpose', True)}."
        )
    elif steps.size:
        yield from _strays(sample, steps)


def _ends(batch: Ragged) -> np.ndarray:
    """The series as a matrix or, if they differ in length, just their first and last steps."""
    lengths, values = np.diff(batch.starts), batch.entries[:, 0].astype(np.float64)
    values[np.isinf(values)] = np.nan
    if lengths.min() == lengths.max():
        return values.reshape(len(batch), int(lengths[0]))
    edge = np.arange(min(_EDGE, int(lengths.min()) // 2))
    firsts, lasts = batch.starts[:-1, None] + edge, batch.starts[1:, None] - 1 - edge[::-1]
    return values[np.hstack([firsts, lasts])]


def _strays(sample: Sample, steps: np.ndarray) -> Iterator[str]:
    names = list(getattr(sample.source, "step_names", ()))
    is_list = not names and len(sample.source.shape) != 2
    if not (names or is_list):
        names = sample.names
    if len(names) > (width := steps.shape[1]):
        names = names[: width // 2] + names[len(names) - (width - width // 2) :]
    for j, what in stray_steps(steps, names):
        if names:
            which, remedy = f"column {names[j]!r}", sample.leave_out(names[j])
        else:
            side = f"first {j + 1}" if 2 * j < width else f"last {width - j}"
            which, remedy = f"one of the {side} value(s) of each series", "take it off"
        yield f"{which} looks like {what}, but is taken as a step: {remedy}."


def _run_down(steps: np.ndarray) -> bool:
    """Whether neighbours are alike down the columns, and no more so than others along the rows."""
    if len(steps) < max(_LEAST_ROWS, steps.shape[1]) or steps.shape[1] < _LEAST_COLUMNS:
        return False
    if np.isnan(steps).any() or not (spreads := np.ptp(steps / 2, axis=0)).all():
        return False
    steps = steps / 2 / spreads.max()
    shapes = steps - steps.mean(axis=0)  # a shape that all rows share says nothing of their order
    down = _roughness(shapes - shapes.mean(axis=1, keepdims=True))
    return down < _SMOOTH and _roughness(steps.T) > _ROUGH and _has_no_jumps(shapes)


def _roughness(lines: np.ndarray) -> float:
    """The gaps between neighbouring lines, as a share of those between any two."""
    mixed = lines[np.random.default_rng(0).permutation(len(lines))]
    far = abs(lines - mixed).mean()
    return float(abs(np.diff(lines, axis=0)).mean() / far) if far else 1.0


def _has_no_jumps(shapes: np.ndarray) -> bool:
    """Series that are sorted by their class are alike down the columns too, but only in blocks."""
    jumps = np.sort((np.diff(shapes, axis=0) ** 2).sum(axis=1))
    near, farther = (np.median(abs(shapes[lag:] - shapes[:-lag])) for lag in (1, 4))
    return bool(near < _ROUGH * farther and jumps[-len(jumps) // 6 :].sum() < _ROUGH * jumps.sum())
