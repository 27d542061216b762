"""How much work a search under sizes may do. Like all effort, it follows from counts."""

import math
from typing import NamedTuple

from dkmed.algorithms.refine.effort import within
from dkmed.algorithms.refine.proof_effort import ALWAYS_CERTIFIED
from dkmed.metrics.distance import Distance

MOST_WITH_DEMANDS = 2_000_000  # rows, since all are held
MOST_PAIRS = 2**23  # that the bound holds at once

# Balancing. Its steps come to about ten times a plain fit on 100,000 rows.
_COLUMNS = 2**37  # Euclidean, in all steps: two seconds of one core
_SHARING = 2**15  # columns, for sharing out one row
_HELD_ROWS, _HELD_CELLS = 2**17, 2**24  # of counted rows, past which a sample finds the medoids
_LEAST_ROWS, _ROWS_PER_MEDOID = 2048, (24, 80)  # of those, on which most steps are taken
_USUAL_STEPS, _STEPS, _MOST_FREE_STEPS = 40, (12, 36), 8
_TINY_CLUSTER = 16  # rows. Split rows say little about such clusters, so annealing does it all

# Annealing, in turns of a kernel's inner loop: from half a second to three seconds.
_FOR_A_ROW, _LEAST_COUNT, _MOST_ANNEALING = 400_000, 200, 800_000_000
_OPENING = 6  # times as much with opening costs, where k is searched too: 0.4% of cost
_SMALL_CLUSTER = 256  # rows. In larger ones a single row matters little, and a kick takes long

# The bound's rounds: where all pairs take a millisecond, and for `certify`.
_FREE_PROOF, _PROVING, _CERTIFYING = 2**25, 2, 8


class SizesEffort(NamedTuple):
    held_rows: int
    stepped_rows: int
    steps: int  # each shares out those rows once
    free_steps: int  # on all that are held
    annealing: int  # for each chain
    proving: int  # rounds of the dual


def sizes_effort(
    n_rows: int, k: int, metric: Distance, counted: bool, effort: float, n_sites: int,
    certify: bool, opens: bool,
) -> SizesEffort:  # fmt: skip
    scale, certify = math.sqrt(effort), certify and n_rows <= ALWAYS_CERTIFIED
    columns, each = effort * _COLUMNS, k * (metric.expense + 16) + _SHARING
    least, most = (rows * k for rows in _ROWS_PER_MEDOID)
    stepped = within(columns / (_USUAL_STEPS * each), least, int(max(1, effort) * most))
    stepped = min(max(stepped, _LEAST_ROWS), n_rows)
    affordable = min(_HELD_ROWS, _HELD_CELLS // metric.width, 4 * columns / (_STEPS[0] * each))
    held = within(affordable, stepped, n_rows) if counted and not certify else n_rows
    steps = within(scale * _COLUMNS / (stepped * each), *_STEPS) * (n_rows > _TINY_CLUSTER * k)
    annealing = _FOR_A_ROW * max(n_rows, _LEAST_COUNT) * (_OPENING if opens else 1)
    annealing = min(annealing, _MOST_ANNEALING) * (held == n_rows <= _SMALL_CLUSTER * k)
    is_small = metric.compiled and n_rows * n_sites * (metric.expense + 16) <= _FREE_PROOF
    proving = max(1, round(scale * _CERTIFYING)) if certify else _PROVING * is_small
    return SizesEffort(
        held_rows=held,
        stepped_rows=stepped,
        steps=int(scale * steps),
        free_steps=within(columns / (held * each), 0, _MOST_FREE_STEPS),
        annealing=int(effort * annealing * (1 + certify)),
        proving=proving * (held == n_rows),
    )
