"""How much work a search under sizes may do. Like all effort, it follows from counts."""

import math
from typing import NamedTuple

from dkmed.algorithms.refine.effort import within
from dkmed.algorithms.refine.proof_effort import ALWAYS_CERTIFIED
from dkmed.metrics.distance import Distance

MOST_WITH_DEMANDS = 2_000_000  # rows: all are held, with about 600 bytes beside each
MOST_PAIRS = 2**23  # that the bound holds at once
_HELD_ROWS, _HELD_CELLS = 2**17, 2**24  # of counted rows, past which a sample finds the medoids
_LEAST_ROWS, _ROWS_PER_MEDOID = 2048, (24, 80)  # of those, on which most steps are taken
_COLUMNS = 2**37  # Euclidean, in all steps: two seconds of one core
_SHARING = 2**15  # columns, for sharing out one row
_USUAL_STEPS, _STEPS = 40, (12, 36)
_ANNEALING, _LEAST_ROWS_ANNEALED, _MOST_ANNEALING = 400_000, 200, 800_000_000  # for a row; in all
_FREE_PROOF, _PROVING, _CERTIFYING = 2**25, 2, 8  # columns of all pairs; rounds there; and if asked
_OPENING = 6  # times as much with opening costs, where k is searched too: 1% of cost
_MOST_FREE_STEPS = 8
_TINY_CLUSTER = 16  # rows. Split rows say little about such clusters, so annealing does it all
_SMALL_CLUSTER = 256  # rows. In larger ones a single row matters little, and a kick takes long


class SizesEffort(NamedTuple):
    held_rows: int
    stepped_rows: int
    steps: int  # each shares out those rows once
    free_steps: int  # on all that are held
    annealing: int  # in turns of a kernel's inner loop, for each of its chains
    proving: int  # rounds of the dual


def sizes_effort(
    n_rows: int,
    k: int,
    metric: Distance,
    counted: bool,
    effort: float,
    n_sites: int,
    certify: bool,
    opens: bool,
) -> SizesEffort:
    columns, each = effort * _COLUMNS, k * (metric.expense + 16) + _SHARING
    least, most = (rows * k for rows in _ROWS_PER_MEDOID)
    stepped = within(columns / (_USUAL_STEPS * each), least, int(max(1, effort) * most))
    stepped = min(max(stepped, _LEAST_ROWS), n_rows)
    affordable = min(_HELD_ROWS, _HELD_CELLS // metric.width, 4 * columns / (_STEPS[0] * each))
    certify = certify and n_rows <= ALWAYS_CERTIFIED
    held = within(affordable, stepped, n_rows) if counted and not certify else n_rows
    is_small = metric.compiled and n_rows * n_sites * (metric.expense + 16) <= _FREE_PROOF
    steps = within(math.sqrt(effort) * _COLUMNS / (stepped * each), *_STEPS)
    steps *= n_rows > _TINY_CLUSTER * k
    annealing = _ANNEALING * max(n_rows, _LEAST_ROWS_ANNEALED) * (_OPENING if opens else 1)
    annealing = min(annealing, _MOST_ANNEALING)
    annealing *= held == n_rows and n_rows <= _SMALL_CLUSTER * k
    annealing = int(effort * annealing * (1 + certify))
    proving = max(1, round(math.sqrt(effort) * _CERTIFYING)) if certify else _PROVING * is_small
    return SizesEffort(
        held,
        stepped,
        int(math.sqrt(effort) * steps),
        within(columns / (held * each), 0, _MOST_FREE_STEPS),
        annealing,
        proving * (held == n_rows),
    )
