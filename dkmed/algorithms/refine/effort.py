"""How much work refinement may do. It follows from counts alone, never from a clock.

Four budgets hold at `effort=1`: rows, distances, near pairs and rounds. The option's square root
scales each, since the work is about the size of a round times their number.

A percentage beside a constant is what it saves, of cost or of time, against a fit without its rule.
"""

import math
from typing import NamedTuple

from dkmed.metrics.distance import Distance
from dkmed.metrics.matrices.lookup import LOOKUP_EXPENSE

# Rows. The coreset takes all of small data. Past that it shrinks to a base and some rows for each
# medoid, since the passes over all rows see to the fine points.
_MOST_ROWS = 24_576  # taking all of 20,000 rows saves the passes: 45% of the time
MOST_CELLS = 2**25  # bounds the memory on wide rows
_BASE_ROWS, _ROWS_PER_MEDOID = 10_000, 60
_SMALL_PART = 40  # a coreset of under 1/40 of the rows grows, and gets a round more: 0.05% of cost
_LEAST_ROWS, _LEAST_ROWS_PER_MEDOID = 128, 32  # fewer cannot tell a good medoid from a lucky one
# More are drawn than searched, to tell good sites from the best: 0.16% of cost at k=300 and over.
_DRAWN_ROWS, _DRAWN_PER_MEDOID, _DRAWN_CELLS = 50_000, 640, 2**23
EXHAUSTIVE_ROWS = 2000  # all their pairs take milliseconds, so every swap can be tried
PROVEN_ROWS = 5000  # all their pairs take no longer than the search, so the cost can be proven
_SWEEP_ROWS_PER_MEDOID, _SWEEP_GROWTH = 1300, 5  # a sweep makes no pass to polish its answers

# Distances. A round may take about a second of them, but no fewer than the tree asks for each row.
_COLUMNS_PER_ROUND = 2**36
_SLOW_ROUND = 2  # times that: one such round, with no restart, is all there is
_LEAST_SITES, LEAST_SITES_PER_MEDOID = 128, 8
# An eighth of a round's distances scores sites on so many rows of a cluster, and a quarter of that
# costs so many exactly. On long series the lower ends save 50% and 25% of the time.
_SAMPLE_ROWS, _SHORTLISTED = (16, 128), (2, 8)
_MOST_PROVING_ROUNDS = 6  # or three times the search's distances
_WORTH_KEEPING = 8 * LOOKUP_EXPENSE  # a slower cost is kept, so as not to be measured again
_MOST_KEPT_BYTES = 104 << 20  # all pairs of 5,000 rows in float32

# Near pairs.
PAIRS_PER_ROUND = 2**20  # they stay in a core's cache
_LEAST_SHARE = 0.25  # of those, for a coreset that stands for far more rows: 15% of the time
_THOROUGH_ROWS, _LEAST_THRIFT = 8192, 0.5  # more rows get fewer pairs: 25% of the time at 20,000
NEAR_MEDOIDS = 3  # a row looks as far as its third medoid
_PAIRS_HELD = 3  # times those expected: central sites are near more rows than others
ROW_IN_PAIRS = 16  # what a step of the dual costs for a row

# Rounds, and in each the restarts and the dual's steps before each.
ROUNDS = 2
_LATE_ROUNDS = 2  # left out where the coreset is rough, or a round is dear: 30% of the time there
_MOST_RESTARTS = 4  # 0.03% of cost on under 10,000 rows
_STEPS, _LATE_STEPS = 40, 10  # the latter for each late round: 0.02% of cost in the plane
_LEAST_GAIN = 5e-4  # after so small a gain the last round is left out: 15% of the time at 20,000

# A last search, on more of the drawn rows.
_LAST_PAIRS = 2**23  # in all its rounds, which bounds its memory
# Without middles, polishing mends little. A short search on four times the rows then saves 0.3 to
# 0.9% of cost where each medoid had few rows, and 0.3 to 1.2% on strings and bits.
_MORE_ROWS, _THIN_ROWS_PER_MEDOID, _WIDE = 4, 64, 32


class Effort(NamedTuple):
    drawn_rows: int  # in the coreset
    coreset_rows: int  # of those, on which the search runs
    sites: int  # in a round of the search
    pairs: int  # near pairs that such a round has where clusters are of one size
    sample_rows: int  # of a cluster, on which its sites are scored
    shortlisted: int  # sites of a cluster that a pass costs exactly
    rounds: int
    restarts: int  # in a round
    steps: int  # of the dual, before each restart
    exhaustive: bool = False  # end only when no single swap helps
    proves: bool = False  # go on to a bound that is near the cost
    tries_closest: bool = True  # rows nearest each medoid, which would crowd a short shortlist
    least_gain: float = 0.0  # of the cost: after a round that gains less, the last is left out
    most_work: float = math.inf  # of the searches so far, in Euclidean columns

    @property
    def most_pairs(self) -> int:
        """That are held at once."""
        return max(
            _PAIRS_HELD * self.pairs, EXHAUSTIVE_ROWS**2 if self.exhaustive else PAIRS_PER_ROUND
        )


def within(value: float, least: int, most: int) -> int:
    return max(least, min(int(value), most))


def rows_near_a_site(rows: int, k: int) -> float:
    return rows * min(NEAR_MEDOIDS, k) / k


def _is_exhaustive(n_rows: int, metric: Distance, scale: float, n_sites: int | None) -> bool:
    side, pairs = scale * EXHAUSTIVE_ROWS, n_rows * (n_sites or n_rows)
    return metric.compiled and n_rows <= max(side, _MOST_ROWS) and pairs <= side * side


def _proves(n_rows: int, k: int, metric: Distance, scale: float, n_sites: int | None) -> bool:
    side, pairs = min(scale, 1) * PROVEN_ROWS, n_rows * (n_sites or n_rows)
    measured = pairs / (1 + (metric.symmetric and not n_sites))
    spare = max(_COLUMNS_PER_ROUND / metric.expense, n_rows * LEAST_SITES_PER_MEDOID * k)
    is_small = n_rows <= side or (n_rows <= _MOST_ROWS and pairs <= side * side)
    return metric.compiled and is_small and measured <= scale * _MOST_PROVING_ROUNDS * spare


def _keeps_all(rows: int, n_sites: int, metric: Distance) -> bool:
    """In a search that proves, which would otherwise measure a slow cost again and again."""
    return metric.expense > _WORTH_KEEPING and rows * n_sites <= PROVEN_ROWS**2


def _coreset_rows(n_rows: int, k: int, metric: Distance, scale: float, n_sites: int | None) -> int:
    if _is_exhaustive(n_rows, metric, scale, n_sites):
        return n_rows
    wanted = max(_MOST_ROWS**2 // n_rows, _BASE_ROWS + _ROWS_PER_MEDOID * k, n_rows // _SMALL_PART)
    affordable = _COLUMNS_PER_ROUND / metric.expense / (LEAST_SITES_PER_MEDOID * k)
    rows = min(scale * min(wanted, affordable, _MOST_ROWS), MOST_CELLS // metric.width)
    return min(n_rows, max(int(rows), _LEAST_ROWS_PER_MEDOID * k, _LEAST_ROWS))


def _drawn_rows(n_rows: int, searched: int, k: int, metric: Distance) -> int:
    wanted = min(
        max(2 * searched, _DRAWN_ROWS, _DRAWN_PER_MEDOID * k), _DRAWN_CELLS // metric.width
    )
    return min(n_rows, max(wanted, searched))


def efforts(
    n_rows: int, k: int, metric: Distance, effort: float = 1.0, n_sites: int | None = None
) -> tuple[Effort, ...]:
    """For each search of a fit, in turn. `n_sites` is None where every row is a site."""
    proves = _proves(n_rows, k, metric, math.sqrt(effort), n_sites)
    first = default_effort(n_rows, k, metric, effort, n_sites, proves)
    last = _last_effort(first, n_rows, k, metric, math.sqrt(effort))
    return (first, last) if last else (first,)


def default_effort(
    n_rows: int, k: int, metric: Distance, effort: float = 1.0, n_sites: int | None = None,
    proves: bool = False,
) -> Effort:  # fmt: skip
    scale = math.sqrt(effort)
    rows = n_rows if proves else _coreset_rows(n_rows, k, metric, scale, n_sites)
    coverage, least_sites = rows / n_rows, LEAST_SITES_PER_MEDOID * k
    exhaustive = _is_exhaustive(n_rows, metric, scale, n_sites)
    kept = exhaustive or (proves and _keeps_all(rows, n_sites or n_rows, metric))
    distances = scale * max(
        _COLUMNS_PER_ROUND / (LOOKUP_EXPENSE if kept else metric.expense), rows * least_sites
    )
    thrift = max(min(_THOROUGH_ROWS / rows, 1), _LEAST_THRIFT)
    wanted_pairs = thrift * PAIRS_PER_ROUND * (_LEAST_SHARE + (1 - _LEAST_SHARE) * coverage)
    sites = scale * max(wanted_pairs / rows_near_a_site(rows, k), least_sites, _LEAST_SITES)
    sites = within(min(sites, distances / rows), 1, n_sites or n_rows)
    pairs, eighth = int(sites * rows_near_a_site(rows, k)), distances / (8 * rows)
    late = round(_LATE_ROUNDS * coverage)
    late_rounds = max(min(late, int(2 * thrift * eighth / sites)), n_rows > _SMALL_PART * rows)
    is_slow = not kept and rows * least_sites * metric.expense > _SLOW_ROUND * _COLUMNS_PER_ROUND
    restarts = 2 * scale * thrift * PAIRS_PER_ROUND * coverage / (pairs + ROW_IN_PAIRS * rows)
    return Effort(
        drawn_rows=_drawn_rows(n_rows, rows, k, metric),
        coreset_rows=rows,
        sites=sites,
        pairs=pairs,
        sample_rows=within(eighth, *_SAMPLE_ROWS),
        shortlisted=within(eighth / 4, *_SHORTLISTED),
        rounds=max(1, round(scale * (1 if is_slow else ROUNDS + late_rounds))),
        restarts=0 if is_slow else within(min(restarts, eighth / k), 1, _MOST_RESTARTS),
        steps=_STEPS + _LATE_STEPS * late,
        exhaustive=exhaustive,
        proves=proves,
        least_gain=_LEAST_GAIN * (thrift < 1 and late_rounds == _LATE_ROUNDS and scale <= 1),
    )


def _last_effort(
    first: Effort, n_rows: int, k: int, metric: Distance, scale: float
) -> Effort | None:
    """To go on with more of the drawn rows, in the first of two ways that is affordable."""
    drawn, searched = first.drawn_rows, first.coreset_rows
    # With all of them. That pays if they are all the rows, or at a high effort.
    rounds = round(scale * (ROUNDS + _LATE_ROUNDS) if drawn == n_rows else scale - 1)
    ways = [(drawn, LEAST_SITES_PER_MEDOID, rounds)]
    is_thin = searched <= _THIN_ROWS_PER_MEDOID * k
    is_rough = not metric.has_middles and (is_thin or metric.expense >= _WIDE)
    if drawn >= 2 * searched and (is_rough or metric.tariff.covers):
        ways.append((min(drawn, _MORE_ROWS * searched), LEAST_SITES_PER_MEDOID // 2, 1 + is_thin))
    for rows, per_medoid, rounds in ways if drawn > searched and scale >= 1 else ():
        near_rows = rows_near_a_site(rows, k)
        sites = int(scale * max(PAIRS_PER_ROUND / near_rows, per_medoid * k, _LEAST_SITES))
        pairs = int(sites * near_rows)
        rounds = min(rounds, int(scale**3 * _LAST_PAIRS / (pairs + ROW_IN_PAIRS * rows)))
        if rounds > 0 and rows * sites * metric.expense <= scale * _COLUMNS_PER_ROUND:
            return first._replace(
                coreset_rows=rows, sites=sites, pairs=pairs, rounds=rounds, restarts=1
            )
    return None


def _most_kept(rows: int, metric: Distance) -> int:
    """A function's costs are worth more room."""
    room = _MOST_KEPT_BYTES * (metric.expense > _WORTH_KEEPING) * (1 + 2 * metric.counted)
    return room // metric.dtype.itemsize // rows


def kept_sites(effort: Effort, k: int, n_sites: int, metric: Distance) -> int:
    """Whose costs the search keeps: a round's, with its medoids, rivals and far rows."""
    if effort.proves and _keeps_all(effort.coreset_rows, n_sites, metric):
        return n_sites
    most = _most_kept(effort.coreset_rows, metric)
    # All of them at once take only half of the pairs.
    whole = effort.exhaustive or (metric.symmetric and effort.rounds * effort.sites >= n_sites)
    if whole and n_sites <= most:
        return n_sites
    return min(2 * effort.sites * (effort.sites + k <= most) + 3 * k, most, n_sites)


def sweep_rows(
    n_rows: int, largest_k: int, metric: Distance, effort: float = 1.0, n_sites: int | None = None
) -> int:
    scale = math.sqrt(effort)
    usual = _coreset_rows(n_rows, largest_k, metric, scale, n_sites)
    wanted = min(scale * _SWEEP_ROWS_PER_MEDOID * largest_k, MOST_CELLS // metric.width)
    return within(wanted, usual, min(_SWEEP_GROWTH * usual, n_rows))


def sweep_effort(
    n_rows: int,
    k: int,
    metric: Distance,
    warm: bool,
    effort: float = 1.0,
    n_sites: int | None = None,
) -> Effort:
    """Half a fit's least, for one of many k; half of that if it starts from a near one's answer."""
    scale, usual = math.sqrt(effort), default_effort(n_rows, k, metric, effort, n_sites)
    if n_sites and usual.exhaustive:  # a planner's curve of costs should be that of the fits
        return usual
    sites = min(usual.sites, int(scale * (LEAST_SITES_PER_MEDOID * k / 2 + _LEAST_SITES / 4)))
    share = 0.5 if warm else 1
    return usual._replace(
        sites=max(sites, 1),
        pairs=n_rows * sites * min(NEAR_MEDOIDS, k) // k,
        sample_rows=min(usual.sample_rows, _SAMPLE_ROWS[1] // 4),
        rounds=max(1, round(scale * share * ROUNDS)),
        restarts=1,
        steps=int(share * _STEPS),
        exhaustive=False,
        least_gain=0.0,
        tries_closest=False,
    )
