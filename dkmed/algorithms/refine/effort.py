"""How much work refinement may do. It follows from counts alone, never from a clock."""

from typing import NamedTuple

from dkmed.metrics.base import Metric

CERTIFY_ROWS = 100_000  # a proof measures all pairs, several times

_SUMMARY_ROWS = 24_576
_SUMMARY_CELLS = 2**25
_FEATURES_PER_ROUND = 2**36  # about a second of distances


class Effort(NamedTuple):
    summary_rows: int
    sites: int  # sites in a round of the search
    pairs: int  # near pairs that such a round expects; it keeps at most three times as many
    sample_rows: int  # rows of a cluster that score its other rows
    shortlisted: int  # rows of a cluster that a pass costs exactly
    rounds: int
    restarts: int  # in a round
    steps: int  # of the dual, before each restart


def _within(value: float, least: int, most: int) -> int:
    return max(least, min(int(value), most))


def _summary_rows(n_rows: int, k: int, metric: Metric) -> int:
    """All the rows of small data. Past that, passes over all rows take over the fine points, so
    the summary shrinks, until it is a small part of the work and can grow again."""
    wanted = max(_SUMMARY_ROWS**2 // n_rows, 10_000 + 60 * k, n_rows // 40)
    affordable = min(_SUMMARY_CELLS // metric.width, _FEATURES_PER_ROUND / metric.expense / (8 * k))
    return min(n_rows, max(int(min(wanted, affordable, _SUMMARY_ROWS)), 32 * k, 128))


def default_effort(n_rows: int, k: int, metric: Metric) -> Effort:
    rows = _summary_rows(n_rows, k, metric)
    coverage = rows / n_rows
    # With dear distances this leaves a small multiple of n·k, as in the tree.
    distances = max(_FEATURES_PER_ROUND / metric.expense, 8 * rows * k)
    near_rows = rows * min(3, k) / k  # a row looks as far as its third medoid
    sites = max(2**20 * (0.25 + 0.75 * coverage) / near_rows, 8 * k, 128)
    sites = _within(min(sites, distances / rows), 1, n_rows)
    pairs = int(sites * near_rows)
    # Late rounds gain least, so they are left out where a round is dear.
    late_rounds = min(round(2 * coverage), int(distances / (4 * rows * sites)))
    return Effort(
        summary_rows=rows,
        sites=sites,
        pairs=pairs,
        sample_rows=_within(distances / (8 * rows), 16, 128),
        shortlisted=_within(distances / (32 * rows), 2, 8),
        rounds=2 + max(late_rounds, n_rows > 40 * rows),
        restarts=_within(
            min(2**21 * coverage / (pairs + 16 * rows), distances / (8 * rows * k)), 1, 4
        ),
        steps=40 + 10 * round(2 * coverage),
    )


def certify_effort(n_rows: int, k: int) -> Effort:
    near_rows = n_rows * min(3, k) / k
    sites = _within(max(2**23 / near_rows, 16 * k), 1, n_rows)
    pairs = int(sites * near_rows)
    return Effort(
        summary_rows=n_rows,
        sites=sites,
        pairs=pairs,
        sample_rows=512,
        shortlisted=8,
        rounds=6 if sites == n_rows else 16,
        restarts=_within(2**24 / (pairs + 16 * n_rows), 2, 12),
        steps=60,
    )


def sweep_rows(n_rows: int, largest_k: int, metric: Metric) -> int:
    """A sweep makes no pass to polish its answers, so its summary is larger than a fit's."""
    usual = _summary_rows(n_rows, largest_k, metric)
    return _within(
        min(1300 * largest_k, _SUMMARY_CELLS // metric.width), usual, min(5 * usual, n_rows)
    )


def sweep_effort(n_rows: int, k: int, metric: Metric, warm: bool) -> Effort:
    """For one of many k; `warm` if it starts from the answer for a near one."""
    effort = default_effort(n_rows, k, metric)
    sites = min(effort.sites, 4 * k + 32)
    return effort._replace(
        sites=sites,
        pairs=n_rows * sites * min(3, k) // k,
        sample_rows=min(effort.sample_rows, 32),
        rounds=1 if warm else 2,
        restarts=1,
        steps=20 if warm else 40,
    )
