"""The effort for a function. It may take a millisecond, so its distances are counted.

Two rough rounds, with few rows and many sites, find where the clusters lie. Small fine rounds, with
many rows, then find their best medoids until the count is used up.
"""

import math

from dkmed.algorithms.refine.effort import (
    EXHAUSTIVE_ROWS,
    MOST_CELLS,
    PROVEN_ROWS,
    Effort,
    rows_near_a_site,
    within,
)
from dkmed.metrics.distance import Distance

# For each row and medoid. Data of one block gets what checked merges spare the tree, and larger
# data has its passes.
_ONE_BLOCK, _CALLS, _LARGE_DATA_CALLS = 2**15, 33, 4
_FEW_ROWS_TIMES = 2  # on up to PROVEN_ROWS: it takes series from 0.6% above FasterPAM to 0.1%
_REPEATS = 2.2  # times that the search counts a pair, of which a metric that remembers asks one
_ALL_PAIRS_WORTH = 1.7  # times the count: the tree and the passes then ask for no more
_ROUGH_ROUNDS, _ROUGH_ROWS_PER_MEDOID, _LEAST_ROWS = 2, 70, 128  # their sites take a quarter
_FINE_ROUNDS, _FINE_SITES, _FINE_SITES_PER_MEDOID = 4, 16, 3  # the count pays for at least so many
_RESTARTS, _STEPS = 2, 60  # they ask for few distances, so no round goes without
_SAMPLE_ROWS, _SHORTLISTED = (4, 128), (2, 8)  # an eighth of a round, and a quarter of that


def counted_efforts(
    n_rows: int, k: int, metric: Distance, effort: float = 1.0, n_sites: int | None = None
) -> tuple[Effort, ...]:
    n_sites, is_small = n_sites or n_rows, n_rows <= _ONE_BLOCK
    each = effort * k * (_CALLS if is_small else _LARGE_DATA_CALLS)
    calls = each * n_rows * (_REPEATS if metric.remembers else 1)
    calls *= _FEW_ROWS_TIMES if n_rows <= PROVEN_ROWS else 1
    fine_sites = (_FINE_SITES_PER_MEDOID * k + _FINE_SITES) * (1 + metric.remembers)
    rough = min(n_rows, max(int(math.sqrt(effort) * _ROUGH_ROWS_PER_MEDOID * k), _LEAST_ROWS))
    affordable = min(calls / (_FINE_ROUNDS * fine_sites), MOST_CELLS // metric.width, _ONE_BLOCK)
    fine = within(affordable, rough, n_rows)

    def search(rows: int, wanted: float, rounds: int, share: float) -> Effort:
        sites = within(wanted, 1, n_sites)
        return Effort(
            drawn_rows=n_rows if is_small else fine,
            coreset_rows=rows,
            sites=sites,
            pairs=int(sites * rows_near_a_site(rows, k)),
            sample_rows=within(fine_sites / 8, *_SAMPLE_ROWS),
            shortlisted=within(fine_sites / 32, *_SHORTLISTED),
            rounds=rounds,
            restarts=_RESTARTS,
            steps=_STEPS,
            most_work=share * calls * metric.expense,
        )

    if n_rows <= EXHAUSTIVE_ROWS and n_sites <= _ALL_PAIRS_WORTH * each:
        return (search(n_rows, n_sites, _FINE_ROUNDS, 1)._replace(exhaustive=True),)
    return (
        search(rough, calls / (4 * _ROUGH_ROUNDS * rough), _ROUGH_ROUNDS, 0.5),
        search(fine, fine_sites, math.ceil(effort * 4 * _FINE_ROUNDS), 1),
    )
