"""How much work refinement may do. It follows from counts alone, never from a clock or a machine."""

from typing import NamedTuple

from dkmed.metrics.base import Metric

CERTIFY_ROWS = 100_000  # a proof measures all pairs, several times

_SUMMARY_ROWS = 24_576
_SUMMARY_CELLS = 2**25
_FEATURES_PER_ROUND = 2**36  # about a second of distances


class Effort(NamedTuple):
    summary_rows: int
    sites: int  # candidates in a round of the search
    pairs: int  # near pairs that such a round expects; it keeps at most three times as many
    jurors: int  # rows of a cluster that score its other rows
    nominees: int  # rows of a cluster that a pass costs exactly
    rounds: int
    restarts: int  # in a round
    steps: int  # of the dual, before each restart


def _within(value: float, least: int, most: int) -> int:
    return max(least, min(int(value), most))


def default_effort(n_rows: int, k: int, metric: Metric) -> Effort:
    rows = min(n_rows, max(min(_SUMMARY_ROWS, _SUMMARY_CELLS // metric.width), 32 * k))
    # With dear distances this leaves a small multiple of n·k, as in the tree.
    distances = max(_FEATURES_PER_ROUND / metric.expense, 8 * n_rows * k)
    # Fine points are lost in the noise of a summary that is a small part of the data.
    coverage = rows / n_rows
    near_rows = rows * min(3, k) / k  # a row looks as far as its third medoid
    sites = max(2**20 * (0.25 + 0.75 * coverage) / near_rows, 8 * k, 128)
    sites = _within(min(sites, distances / rows), 1, n_rows)
    pairs = int(sites * near_rows)
    return Effort(
        summary_rows=rows,
        sites=sites,
        pairs=pairs,
        jurors=_within(distances / (8 * n_rows), 8, 128),
        nominees=_within(distances / (8 * n_rows), 2, 8),
        rounds=2 + round(2 * coverage),
        restarts=_within(min(2**21 / (pairs + 16 * rows), distances / (8 * rows * k)), 1, 4),
        steps=30 + round(30 * coverage),
    )


def certify_effort(n_rows: int, k: int) -> Effort:
    near_rows = n_rows * min(3, k) / k
    sites = _within(max(2**23 / near_rows, 16 * k), 1, n_rows)
    pairs = int(sites * near_rows)
    return Effort(
        summary_rows=n_rows,
        sites=sites,
        pairs=pairs,
        jurors=512,
        nominees=8,
        rounds=6 if sites == n_rows else 12,
        restarts=_within(2**24 / (pairs + 16 * n_rows), 2, 12),
        steps=60,
    )


def series_effort(n_rows: int, k: int, metric: Metric) -> Effort:
    """For one of many k: a search on few rows, whose answer is then settled on more."""
    from dkmed.algorithms.series import Q

    rows = min(n_rows, Q["rows"] + Q["per"] * k)
    sites = min(rows, Q["sites"] * k + 32)
    pairs = rows * sites * min(3, k) // k
    return default_effort(rows, k, metric)._replace(
        sites=sites, pairs=pairs, jurors=32, rounds=Q["rounds"], restarts=1, steps=Q["steps"]
    )
