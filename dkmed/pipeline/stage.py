"""What the stages of a fit hand on to each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally
from dkmed.metrics.points import Points
from dkmed.pipeline.plan import Plan
from dkmed.results.record import Result
from dkmed.runtime.runner import Runner


class Root(NamedTuple):
    centres: Points  # at most 2k, by position
    served: Tally  # by those centres, over all rows
    order: np.ndarray  # of k of the centres, by Mettu-Plaxton
    reported: np.ndarray  # the positions in `candidate_indices_`
    pool: Points  # sites for refinement to try
    bound: float

    def extraction(self, k: int) -> Points:
        return self.centres.take(np.sort(self.order[:k]))


@dataclass
class Fit:
    plan: Plan
    runner: Runner
    root: Root = field(init=False)
    medoids: Points = field(init=False)  # the best so far, by position
    bound: float | None = None  # on the cost of any k sites
    result: Result = field(init=False)
    labels: np.ndarray = field(init=False)  # empty unless the input is in memory

    def start_from(self, root: Root) -> None:
        self.root, self.medoids = root, root.extraction(self.plan.k)
        self.bound = root.bound if self.runner.metric.power else None


class Stage(NamedTuple):
    """A stage's module has `stage(plan)`, which gives one, or None where the plan has no need."""

    run: Callable[[Fit], None]
    passes: Sequence[str]  # that it usually makes, as docs/clusters.md names them
