"""Medoids and labels that keep the sizes, for rows in memory."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.refine.certifying import Advance
from dkmed.algorithms.sizes.assigning import Assigned, assign
from dkmed.algorithms.sizes.balancing import balanced
from dkmed.algorithms.sizes.effort import SizesEffort
from dkmed.algorithms.sizes.problem import Problem
from dkmed.algorithms.sizes.whole_rows import WholeRows, with_slack
from dkmed.metrics.points import Points


class Answer(NamedTuple):
    cost: float
    medoids: Points
    labels: np.ndarray  # k for a row that is left out


def _exact(problem: Problem, medoids: Points, like: Assigned | None) -> Answer | None:
    """For counted rows. None if a row has to go to a medoid that cannot serve it."""
    is_same = like and np.array_equal(like.medoids.positions, medoids.positions)
    found = assign(problem, medoids, like.hint if like and is_same else None)
    if not found or found.assignment.paid.max() >= found.assignment.offer.rates.barred:
        return None
    return Answer(found.cost, medoids, found.labels)


def _whole(
    problem: Problem, start: Assigned, work: int, moves: bool, advance: Advance
) -> Answer | None:
    search = WholeRows(
        problem, start if problem.sizes.counted else with_slack(problem, start), moves
    )
    if not search.improve(work, advance):
        return None
    return Answer(search.standing(search.best)[1], search.medoids, search.labels)


def for_medoids(problem: Problem, medoids: Points, effort: SizesEffort) -> Answer | None:
    if problem.sizes.counted:
        return _exact(problem, medoids, None)
    start = assign(problem, medoids)
    return start and _whole(problem, start, effort.annealing // 8, False, lambda _: None)


def searched(
    problem: Problem, starts: list[Points], effort: SizesEffort, advance: Advance
) -> Answer | None:
    """None if no way was found to keep the sizes."""
    if not (found := balanced(problem, starts, effort, lambda share: advance(share / 2))):
        return None
    if not problem.sizes.counted:
        return _whole(problem, found, effort.annealing, True, lambda share: advance(share / 2))
    if not effort.annealing and (answer := _exact(problem, found.medoids, found)):
        return answer
    whole = _whole(problem, found, effort.annealing, True, lambda share: advance(share / 2))
    return whole and _exact(problem, whole.medoids, found)
