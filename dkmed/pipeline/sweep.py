"""The driver of a sweep: medoids for many k, from one tree and a few shared passes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups
from dkmed.algorithms.nearest import silhouettes, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.refine.effort import sweep_rows
from dkmed.algorithms.refine.many_k import medoids_for_each
from dkmed.metrics.base import Metric
from dkmed.metrics.points import Points, union
from dkmed.options import Options
from dkmed.pipeline.dataset import Dataset
from dkmed.pipeline.fit import TO_THE_ROOT, running
from dkmed.pipeline.plan import make_plan
from dkmed.pipeline.refinement import summarize
from dkmed.runtime.tasks import Block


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
            sums.append(
                [total(weights * x) for x in (near.first, silhouettes(near, block.metric.squared))]
            )
        return np.array(sums)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return left + right


def sweep(
    dataset: Dataset, options: Options, ks: list[int]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Medoid positions, costs and silhouettes for ascending `ks`; `options` has the largest."""
    plan = make_plan(dataset, options)
    rows = sweep_rows(dataset.n_rows, plan.k, dataset.metric, options.effort)
    plan = replace(plan, effort=plan.effort._replace(summary_rows=rows))
    with running(plan, TO_THE_ROOT) as fit:
        runner, root, metric = fit.runner, fit.root, fit.runner.metric
        if options.refine:
            summary, _ = summarize(runner, root, root.extraction(1), plan.effort.summary_rows)
            with runner.progress.phase("Searching", 1):
                answers = medoids_for_each(
                    metric, summary, root.centres, root.served, ks, options.effort
                )
        else:
            answers = [root.extraction(k) for k in ks]
        points = union(*answers)
        members = np.searchsorted(points.positions, np.concatenate([a.positions for a in answers]))
        sums = runner.run("Comparing", Compare(points, Groups(np.cumsum([0, *ks]), members)))
    return (
        [answer.positions for answer in answers],
        sums[:, 0],
        sums[:, 1] / total(root.served.weights),
    )
