"""Play an algorithm against the adversary, and measure how badly it did."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dkmed.errors import InputError
from dkmed.theory.adversary import Adversary, paper_threshold
from dkmed.theory.problem import Distance, check_sizes, power_of


@dataclass(frozen=True)
class Game:
    centers: np.ndarray  # the algorithm's
    metric: np.ndarray  # (n, n), in agreement with every answer given
    open_points: np.ndarray
    n_queries: int
    cost: float  # of `centers`
    rival_centers: np.ndarray  # chosen with the whole metric in view
    rival_cost: float

    @property
    def ratio(self) -> float:
        """The algorithm's cost is at least this many times the optimum."""
        return self.cost / self.rival_cost if self.cost > self.rival_cost else 1.0


def play(
    algorithm: Callable[[Distance], Iterable[int]],
    n: int,
    k: int,
    *,
    threshold: float | None = None,
    objective: str = "median",
) -> Game:
    """Run `algorithm(distance)`, which returns at most k of the points 0 to n − 1.

    `threshold` is the paper's M, by default at its value for delta = 1. The algorithm is given
    plain distances under either objective.
    """
    check_sizes(n, k)
    power = power_of(objective)
    if threshold is None:
        threshold = paper_threshold(n, k, objective=objective)
    adversary = Adversary(n, threshold)
    chosen = list(algorithm(adversary.distance))
    if not 1 <= len(chosen) <= k:
        raise InputError(f"The algorithm gave {len(chosen)} centres; it must give 1 to {k}.")
    metric = adversary.finish(chosen)
    centers = np.ravel(chosen).astype(np.int64)
    costs = metric**power
    rival = _forward_greedy(costs, k)
    return Game(
        centers=centers,
        metric=metric,
        open_points=adversary.open_points,
        n_queries=adversary.n_queries,
        cost=float(costs[centers].min(axis=0).sum()),
        rival_centers=rival,
        rival_cost=float(costs[rival].min(axis=0).sum()),
    )


def _forward_greedy(costs: np.ndarray, k: int) -> np.ndarray:
    centers: list[int] = []
    nearest = np.full(len(costs), np.inf)
    for _ in range(k):
        centers.append(int(np.minimum(costs, nearest).sum(axis=1).argmin()))
        nearest = np.minimum(nearest, costs[centers[-1]])
    return np.sort(centers)
