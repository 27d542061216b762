"""What the rows pay for some medoids."""

from typing import NamedTuple

from dkmed.algorithms.nearest import Tally, tally
from dkmed.metrics.points import Points
from dkmed.runtime.passes import Block


class Price(NamedTuple):
    """In the tariff's units. Without a cap, a row with no route pays the ceiling."""

    medoids: Points
    ceiling: float

    def on_block(self, block: Block) -> Tally:
        near, tariff = block.service(self.medoids).near, block.metric.tariff.at_most(self.ceiling)
        near = near._replace(first=tariff.paid(near.first))
        return tally(near, block.rows()[1], self.medoids.size)
