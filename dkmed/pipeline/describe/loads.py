"""Each cluster's summed demand, and the rows that sizes kept from their nearest medoid."""

from typing import NamedTuple

import numpy as np

from dkmed.errors import InputError
from dkmed.metrics.points import Points
from dkmed.metrics.tariff import Status
from dkmed.pipeline.inputs.sizes import figure
from dkmed.pipeline.plan import Plan
from dkmed.runtime.passes import Block


class Loads(NamedTuple):
    loads: np.ndarray
    displaced: np.ndarray  # in each cluster, and then the rows with no room
    strays: np.ndarray  # one number: the medoids whose own row is in another cluster

    def plus(self, other: "Loads") -> "Loads":
        return Loads(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def keep_the_sizes(self, plan: Plan, medoids: Points) -> bool:
        has_room = plan.dataset.metric.tariff.is_capped or not self.displaced[-1]
        return not plan.sizes or (
            has_room and not self.strays[0] and plan.sizes.are_kept(medoids, self.loads)
        )


class Load(NamedTuple):
    medoids: Points
    demand: np.ndarray | None

    def on_block(self, block: Block) -> Loads:
        service, positions, k = (
            block.service(self.medoids),
            block.rows()[0].positions,
            self.medoids.size,
        )
        labels, (_, own, _, other), is_served = service.labels, service.near, service.is_served
        demands = np.ones(len(labels)) if self.demand is None else self.demand[positions]
        displaced = np.bincount(labels[is_served & (other < own)], minlength=k + 1)
        displaced[k] = np.count_nonzero(service.status == Status.NO_ROOM)
        is_medoid = np.isin(positions, self.medoids.positions)
        strays = labels[is_medoid] != np.searchsorted(self.medoids.positions, positions[is_medoid])
        loads = np.bincount(labels[is_served], demands[is_served], k).astype(float)
        return Loads(loads, displaced, np.array([strays.sum()]))


def no_way(plan: Plan) -> InputError:
    assert plan.sizes
    least, most, limit = *plan.sizes[:2], plan.openings.most if plan.openings else plan.k
    bounds = ["equal in size"] * plan.sizes.equal
    for words, values, is_given in (
        ("least", least, least.any()),
        ("most", most, most.min() < np.inf),
    ):
        low, high = figure(values.min()), figure(values.max())
        bounds += [f"of at {words} {low if low == high else f'{low} to {high}'}"] * bool(is_given)
    reach = " or reach" * bool(plan.dataset.metric.tariff.is_capped)
    return InputError(
        f"no way was found to put a demand of {figure(plan.demand)} in "
        f"{'up to ' * bool(plan.openings)}{limit:,} clusters {' and '.join(bounds)}, though "
        "there may be one",
        f"allow more room{reach}, or raise `effort`",
    )
