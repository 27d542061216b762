"""The moves that change the number of medoids, where each has an opening cost."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import best_of, group_by
from dkmed.algorithms.measured import Measured
from dkmed.algorithms.nearest import tally
from dkmed.algorithms.refine.closing import those_that_pay
from dkmed.algorithms.refine.dual import earnings
from dkmed.algorithms.refine.pairs import Pairs
from dkmed.algorithms.refine.swaps import Solution, solution

_MOST_TURNS = 12  # of opening and closing, with swaps between: they seldom take three


class Counting(NamedTuple):
    costs: Measured
    weights: np.ndarray
    openings: np.ndarray
    most: int
    fixed: np.ndarray

    def descend(
        self, pairs: Pairs, start: Solution, swapped: Callable[[Solution], Solution]
    ) -> Solution:
        found = swapped(start)
        for _ in range(_MOST_TURNS):
            if (moved := self._open_and_close(pairs, found)) is found:
                break
            found = swapped(moved)
        return found

    def one_more_or_fewer(self, pairs: Pairs, found: Solution, ways: int) -> Iterator[Solution]:
        """Starts for the swaps: such a move may pay only once the other medoids have made way."""
        gains, losses = self._balances(pairs, found)
        for j in np.argsort(-gains, kind="stable")[:ways]:
            if len(found.medoids) < self.most and gains[j] > -np.inf:
                yield self._solution(np.append(found.medoids, pairs.sites[j]))
        for label in np.argsort(losses, kind="stable")[:ways]:
            if losses[label] < np.inf:
                yield self._solution(np.delete(found.medoids, label))

    def _solution(self, medoids: np.ndarray) -> Solution:
        return solution(self.costs.of(medoids), self.weights, medoids, self.openings)

    def _balances(self, pairs: Pairs, found: Solution) -> tuple[np.ndarray, np.ndarray]:
        """What opening each site of the pairs would save, and closing each medoid would add."""
        weights, medoids = self.weights, found.medoids
        gains = -earnings(pairs, weights, weights * found.near.first) - self.openings[pairs.sites]
        losses = tally(found.near, weights, len(medoids)).removal_costs - self.openings[medoids]
        gains[np.isin(pairs.sites, medoids)] = -np.inf
        losses[np.isin(medoids, self.fixed) | (len(medoids) == 1)] = np.inf
        return gains, losses

    def _open_and_close(self, pairs: Pairs, found: Solution) -> Solution:
        """Open the best site of each cluster where one pays, and close what then does not."""
        gains, losses = self._balances(pairs, found)
        paying = np.flatnonzero(gains > 0) if len(found.medoids) < self.most else np.arange(0)
        if not len(paying) and losses.min() > 0:
            return found
        labels = found.near.label[pairs.rows[pairs.starts[paying]]]  # of one of its near rows
        around = group_by(labels, len(found.medoids))
        new = paying[best_of(around, -gains[paying[around.members]], 1)[0].members]
        new = new[np.argsort(-gains[new], kind="stable")]
        for some in (new, new[:1])[: 1 + (len(new) > 1)]:
            sites = np.concatenate([found.medoids, pairs.sites[some]])
            terms = self.openings, self.most, self.fixed
            kept = those_that_pay(self.costs.of(sites), self.weights, sites, *terms)
            if ((rival := self._solution(kept)).cost, len(kept)) < (found.cost, len(found.medoids)):
                return rival
        return found
