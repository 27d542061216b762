"""What the stages of a fit hand on to each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, total, two_nearest
from dkmed.algorithms.refine.coreset import Coreset
from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.sizes.problem import Problem
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, union
from dkmed.pipeline.plan import Plan
from dkmed.results.record import Result
from dkmed.runtime.runner import Runner

SURELY_LESS = 1 - 1e-10  # sums of the same terms in another order differ by less
NOT_WORTH_A_READ = 1e-3  # of the cost
_LEAST_BOUND = 1e-290  # near the smallest floats, rounding is no longer a small share


class Root(NamedTuple):
    centres: Points  # at most 2k, by position
    pool: Points  # sites for refinement to try
    bound: float = 0.0
    # Says whether quick merges were good enough, given the weights and the bound; if not, gives the
    # root of full ones.
    mended: Callable[[Tally, float], "Root | None"] | None = None
    least_cost: float = 0.0  # of any k of the centres
    extracted: np.ndarray | None = None  # k of the centres in order, if the algorithm has its own


class Choice(NamedTuple):
    medoids: Points  # by position
    most_cost: float | None  # over all rows, if that is known


class Held(NamedTuple):
    problem: Problem  # of all the rows, or of a sample
    n_rows: int  # that are complete
    heaviest: float


@dataclass
class Fit:
    plan: Plan
    runner: Runner
    open_sink: Callable[[], Any] | None = None  # for the labels, if they are to be stored
    coreset: Callable[[], Coreset] = field(init=False)
    dearest: Callable[[], Points] | None = None  # the row of costs that has the largest
    guess: Points | None = None  # under opening costs, the medoids by which k was estimated
    offered: list[Points] = field(default_factory=list)  # to the search: rows that open cheaply
    least_ceiling: float = 0.0  # at which any row is worth opening a site for
    root: Root = field(init=False)
    polished: Callable[[], list[Choice]] | None = None
    named: Callable[[], Points] = field(init=False)  # the fixed and the starting sites
    extract: Callable[[int], np.ndarray] = field(init=False)  # so many of the root's centres
    served: Tally = field(init=False)  # by the root's centres, of all rows
    medoids: Points = field(init=False)  # the best so far, by position
    rivals: list[Choice] = field(default_factory=list)  # which may yet prove better
    is_settled: bool = False  # they and the user's start have been costed
    bound: float | None = None  # on the cost of any k sites
    held: Callable[[], Held] = field(init=False)  # under sizes
    # Has the next read check labels that sizes decided. Its result says whether any then changed.
    recheck: Callable[[], Callable[[], bool]] = field(default=lambda: lambda: False)
    result: Result = field(init=False)
    labels: np.ndarray = field(init=False)  # empty unless the input is in memory
    written_medoids: Any = None  # a table's cells there, as its file spells them
    failure: Exception | None = None  # of storing the labels

    def close(self) -> None:
        """Drop the functions that refer back to it, so that the input is freed with it at once."""
        for name in ("polished", "named", "extract", "held", "recheck"):
            vars(self).pop(name, None)
        if hasattr(self, "root"):
            self.root = self.root._replace(mended=None)

    def extraction(self, k: int) -> Points:
        return self.root.centres.take(np.sort(self.extract(k)))

    def at(self, *positions: np.ndarray) -> Points:
        """Of fixed or starting sites."""
        return self.named().take(np.isin(self.named().positions, np.concatenate(positions)))

    def with_kept(self, centres: Points) -> Points:
        """With the sites that the root must offer, whatever the tree made of them."""
        more = [self.at(self.plan.fixed)] if len(self.plan.fixed) else []
        more += [self.guess] if self.guess else []
        return union(centres, *more) if more else centres

    def measure_with(self, metric: Metric) -> None:
        """In all later passes."""
        if metric.tariff.has_ceiling:
            metric = metric.at_most(max(metric.tariff.price, self.least_ceiling))
        if metric is not self.runner.metric:
            self.runner.change(metric=metric)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound or 0.0, bound * (bound > _LEAST_BOUND))

    def choose(self, rows: Coreset, choices: list[Choice]) -> None:
        """Settle it on all rows. An earlier choice stands unless a later one is surely better."""
        metric, paid, spent = self.runner.metric, None, 0.0
        for medoids, _ in choices:
            costs = two_nearest(metric.between(rows.points, medoids)).first
            opening = all_opened(self.plan.openings, medoids)
            if paid is not None:
                # Row by row, so that those which neither serves do not drown the others.
                gain = total(rows.weights * (paid - costs)) + (spent - opening)
                served = total(rows.weights * paid * (paid < metric.tariff.price))
            if paid is None or gain > (1 - SURELY_LESS) * served:
                self.medoids, paid, spent = medoids, costs, opening
        self.rivals = []


class Stage(NamedTuple):
    """A stage's module has `stage(plan)`, which gives one, or None where the plan has no need."""

    run: Callable[[Fit], None]
    passes: Sequence[str]  # that it usually asks for, as docs/dask.md names them
    reads: int = 1  # that it starts; its other passes wait for the next
