"""Passes that look at the data before any clustering: its digest, and the scale of its columns."""

import pickle
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.precomputed import PrecomputedMetric
from dkmed.metrics.space import matrix
from dkmed.options import Options
from dkmed.runtime.checkpoint import Checkpoint, digest
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Block

_PROBED_ROWS = 16


class Digest(NamedTuple):
    probe: bool  # a function has no lasting name, so it is known by some of its distances

    def on_block(self, block: Block) -> str:
        native = block.raw.astype(block.raw.dtype.newbyteorder("="), copy=False)
        distances = None
        if self.probe and block.node.lo == 0:
            points, _ = block.rows()
            few = points.take(np.arange(0, points.size, points.size // _PROBED_ROWS + 1))
            distances = matrix(block.metric.between(few, few))
        return digest(native, block.raw_weights, distances)

    def combine(self, left: str, right: str, node: Node, metric: Metric) -> str:
        return digest(left, right)


def _pickled(items: np.ndarray) -> np.ndarray:
    try:
        return np.frombuffer(pickle.dumps(items.tolist(), protocol=5), np.uint8)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"a checkpoint knows items by their pickles, and these have none ({error}): pass items "
            "that can be pickled, or leave checkpoint out."
        ) from None


def open_checkpoint(runner: Runner, options: Options) -> Checkpoint:
    """The part of the checkpoint that is about this data and this metric."""
    assert options.checkpoint is not None
    checkpoint = Checkpoint.open(options.checkpoint, options.storage_options)
    dataset, distance = runner.dataset, options.metric
    held = None
    if isinstance(dataset.metric, PrecomputedMetric):
        held = dataset.metric.matrix()
    elif dataset.items is not None:
        held = _pickled(dataset.items)
    if callable(distance):
        distance = getattr(distance, "function", distance)
        distance = getattr(distance, "__qualname__", type(distance).__qualname__)
    schema = dataset.given.schema
    texts = [bool(column) for column in schema.categories] if schema else []
    how = (distance, options.objective, bool(options.standardize), options.nan_policy)
    data = runner.run("Hashing", Digest(probe=callable(options.metric)))
    return checkpoint.scoped(data, held, np.flatnonzero(texts), how)


class Columns(NamedTuple):
    n_rows: int
    missing: bool
    mean: np.ndarray
    deviation: np.ndarray
    least: np.ndarray
    greatest: np.ndarray


def _root_mean_square(values: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    """Down each column, with no square that overflows or vanishes."""
    unit = abs(values).max(axis=0, initial=0)
    unit[unit == 0] = 1
    return unit * np.sqrt((shares * (values / unit) ** 2).sum(axis=0))


class Survey(NamedTuple):
    def on_block(self, block: Block) -> Columns:
        values = block.metric.complete_rows(block.raw, block.positions, block.omit).values
        share = 1 / max(len(values), 1)
        mean = (values * share).sum(axis=0)
        return Columns(
            len(values),
            bool(np.isnan(values).any()),
            mean,
            _root_mean_square(values - mean, share),
            np.fmin.reduce(values, axis=0, initial=np.inf),
            np.fmax.reduce(values, axis=0, initial=-np.inf),
        )

    def combine(self, left: Columns, right: Columns, node: Node, metric: Metric) -> Columns:
        if not (left.n_rows and right.n_rows):
            return left if left.n_rows else right
        count, gap = left.n_rows + right.n_rows, right.mean - left.mean
        a, b = left.n_rows / count, right.n_rows / count
        parts = np.array([left.deviation, right.deviation, gap])
        return Columns(
            count,
            left.missing or right.missing,
            left.mean + b * gap,
            _root_mean_square(parts, np.array([[a], [b], [a * b]])),
            np.minimum(left.least, right.least),
            np.maximum(left.greatest, right.greatest),
        )


def scale_columns(runner: Runner, gower: bool) -> None:
    """Give the metric each column's shift and scale: its range for Gower, else its deviation."""
    columns = runner.run("Measuring columns", Survey())
    varies = columns.greatest > columns.least
    if gower:
        if schema := runner.dataset.given.schema:
            varies &= [texts is None for texts in schema.categories]
        shift, scale = np.where(varies, columns.least, 0), columns.greatest - columns.least
        if columns.missing:  # rows are then compared on different columns
            runner.metric.power = None
    else:
        shift, scale = columns.mean, columns.deviation
    runner.metric.scaling = np.array([shift, np.where(varies, scale, 1)])
    runner.publish(runner.checkpoint)
