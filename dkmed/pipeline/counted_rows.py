"""The cheapest assignment of more counted rows than are held, from their lists alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.refine.openings import all_opened
from dkmed.algorithms.sizes.assigning import Assigned, Assignment, first_assignment
from dkmed.algorithms.sizes.lists import Lists, Offer, scattered
from dkmed.algorithms.sizes.problem import Rates
from dkmed.batches import take
from dkmed.pipeline.stage import Fit, Held
from dkmed.runtime.passes import Block

_TURNS = 8  # of one read, so that the driver holds little beside the lists themselves
_MOST_IDLE_CHECKS = 8  # that lower no cost: among ties, new lists could follow each other for ever


class Listed(NamedTuple):
    positions: np.ndarray
    lists: Lists


@dataclass(frozen=True)
class List:
    """No checkpoint holds its result, which is larger than many inputs."""

    offer: Offer
    loads: np.ndarray

    def on_block(self, block: Block) -> Listed:
        (rows, weights), ones = block.rows(), np.ones(block.rows()[0].size)
        spares = scattered(rows.positions, self.loads)
        return Listed(rows.positions, self.offer.lists(block.metric, rows, weights, ones, spares))


class Recheck(NamedTuple):
    """New lists for the rows that have a cheaper medoid than their own, at the final prices."""

    offer: Offer
    ceiling: float

    def on_block(self, block: Block) -> Listed:
        (rows, weights), ones = block.rows(), np.ones(block.rows()[0].size)
        assert block.given_labels is not None
        labels = block.given_labels[rows.positions - block.node.lo]
        spares = np.where(labels < 0, self.offer.medoids.size, labels)
        lists = self.offer.lists(block.metric.at_most(self.ceiling), rows, weights, ones, spares)
        moving = self.offer.would_move(lists, ones)
        return Listed(rows.positions[moving], take(lists, moving))


class CountedRows:
    def __init__(self, fit: Fit, held: Held, start: Assigned) -> None:
        """`start` is of the sample, with its medoids in the order of their positions."""
        self.fit, self.n_rows, plan = fit, held.n_rows, fit.plan
        self.is_complete, self.tariff = np.zeros(plan.root.size, bool), fit.runner.metric.tariff
        self.idle_checks = 0
        assert plan.sizes
        self.found: Assignment | None = first_assignment(
            start.medoids, start.hint.for_rows(held.problem.rows.size / held.n_rows),
            Rates.of(self.tariff, held.heaviest, start.medoids.size), plan.sizes,
            np.ones(held.n_rows), self._lists,
        )  # fmt: skip

    @property
    def cost(self) -> float:
        if not self.found:
            return np.inf
        return self.found.shares.cost + all_opened(self.fit.plan.openings, self.found.offer.medoids)

    def _lists(self, offer: Offer, loads: np.ndarray) -> Lists:
        runner, end = self.fit.runner, 0
        out = Lists.empty(self.n_rows, offer.places, offer.medoids.size)
        nodes = runner.root.cut(max(runner.block_rows, -(-runner.root.size // _TURNS)))
        for turn, node in enumerate(nodes, 1):
            phase = f"Listing medoids for each row, {turn} of {len(nodes)}"
            ((positions, lists),) = runner.run_each(phase, [(node, List(offer, loads))])
            start, end, self.is_complete[positions] = end, end + len(positions), True
            out.labels[start:end], out.costs[start:end] = lists
        return out

    def hand_out(self) -> None:
        assert self.found
        labels, own = np.full(len(self.is_complete), -1, np.int32), self.found.labels
        labels[self.is_complete] = np.where(own == self.found.offer.medoids.size, -1, own)
        self.fit.runner.change(labels=labels)

    def recheck(self) -> Callable[[], bool]:
        assert self.found
        found, asked = (
            self.found,
            self.fit.runner.along(Recheck(self.found.offer, self.tariff.price)),
        )

        def has_changed() -> bool:
            positions, lists = asked()
            if not len(positions) or self.idle_checks == _MOST_IDLE_CHECKS:
                return False
            omitted = np.searchsorted(np.flatnonzero(~self.is_complete), positions)
            self.found = found.with_lists(positions - omitted, lists)
            self.idle_checks += not self.found.shares.cost < found.shares.cost
            self.hand_out()
            return True

        return has_changed
