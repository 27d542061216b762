"""The driver of a sweep: medoids for many k, from one tree and a few shared passes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups
from dkmed.algorithms.nearest import silhouettes, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.effort import sweep_rows
from dkmed.algorithms.refine.many_k import medoids_for_each
from dkmed.algorithms.refine.summary import Summary, by_clusters
from dkmed.errors import InputError
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points
from dkmed.options import Options
from dkmed.pipeline import extraction
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.fit import TO_THE_ROOT, running
from dkmed.pipeline.plan import make_plan
from dkmed.pipeline.serving import as_choices, each_with_unserved
from dkmed.runtime.passes import Block


class Compare(NamedTuple):
    """The cost and the sum of silhouettes of each group of medoids."""

    points: Points
    choices: Groups

    def on_block(self, block: Block) -> np.ndarray:
        points, weights = block.rows()
        space = block.metric.between(points, self.points)
        choices = np.split(self.choices.members, self.choices.starts[1:-1])
        sums = []
        for choice in choices:
            near = two_nearest(space, choice)
            costs = np.where(weights > 0, near.first, 0)  # infinity too costs nothing then
            scores = silhouettes(near, len(choice), block.metric.squared)
            sums.append([total(weights * costs), total(weights * scores)])
        return np.array(sums)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return left + right


def sweep(
    dataset: Dataset, options: Options, ks: list[int], candidates: Any = None, fixed: Any = None
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Medoid positions, costs and silhouettes for ascending `ks`; `options` has the largest."""
    plan = make_plan(dataset, options, candidates, fixed)
    if ks[0] < len(plan.fixed):
        raise InputError(
            f"fixed has {len(plan.fixed)} positions, but the least k is {ks[0]}: they count "
            "towards k, so start higher."
        )
    rows = sweep_rows(dataset.n_rows, plan.k, dataset.metric, options.effort, plan.n_sites or None)
    drawn = min(max(plan.effort.drawn_rows, rows), dataset.n_rows)
    plan = replace(plan, efforts=(plan.effort._replace(drawn_rows=drawn, summary_rows=rows),))
    with running(plan, (*TO_THE_ROOT, extraction)) as fit:
        runner, centres, metric = fit.runner, fit.root.centres, fit.runner.metric
        if options.refine:
            summary = by_clusters(metric, fit.summary(), centres, rows)
            only = None if plan.sites is None else fit.root.pool

            def search(rows: Summary, ks: list[int]) -> list[Points]:
                with runner.progress.phase("Searching", 1):
                    return medoids_for_each(
                        metric, rows, centres, ks, options.effort, only, plan.fixed
                    )

            answers = each_with_unserved(fit, summary, search(summary, ks), search)
        else:
            answers = [fit.extraction(k) for k in ks]
        runner.change(metric=metric.at_most(np.inf))
        sums = runner.run("Comparing", Compare(*as_choices(answers)))
    return (
        [answer.positions - dataset.first_site for answer in answers],
        sums[:, 0],
        sums[:, 1] / total(fit.served.weights),
    )
