"""A sweep: medoids for many k, from one tree and a few shared passes."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dkmed.algorithms.groups import Groups
from dkmed.algorithms.nearest import total, two_nearest
from dkmed.algorithms.refine.coreset import Coreset, by_clusters
from dkmed.algorithms.refine.effort import sweep_rows
from dkmed.algorithms.refine.many_k import medoids_for_each
from dkmed.algorithms.service import Service
from dkmed.errors import InputError
from dkmed.metrics.points import Points
from dkmed.options import MOST_CLUSTERS, Options
from dkmed.pipeline.fit import TO_THE_ROOT, running
from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.pipeline.plan import make_plan
from dkmed.pipeline.stages import extraction
from dkmed.pipeline.suggestion import Suggestion, Trial, least_that_covers, suggest
from dkmed.pipeline.unserved import as_choices, each_with_unserved
from dkmed.runtime.passes import Block


class Scores(NamedTuple):
    sums: np.ndarray  # of each choice: the cost, the sum of silhouettes and the weight left out
    weights: np.ndarray  # of each cluster of each choice
    rows: np.ndarray  # how many have a weight

    def plus(self, other: "Scores") -> "Scores":
        return Scores(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class Compare(NamedTuple):
    """Measure several choices of medoids."""

    points: Points
    choices: Groups

    def on_block(self, block: Block) -> Scores:
        points, weights = block.rows()
        space, tariff = block.metric.plain().between(points, self.points), block.metric.tariff
        sums, served = [], []
        for choice in self.choices.split():
            service = Service.by_nearest(near := two_nearest(space, choice), tariff)
            costs = np.where(weights > 0, tariff.paid(near.first), 0)  # not even infinity counts
            scores = service.silhouettes(len(choice), tariff.squared)
            sums.append([total(weights * own) for own in (costs, scores, ~service.is_served)])
            served.append(np.bincount(near.label, weights * service.is_served, len(choice)))
        return Scores(np.array(sums), np.concatenate(served), np.array([np.count_nonzero(weights)]))


def sweep(
    dataset: Dataset, options: Options, ks: list[int], candidates: Any = None, fixed: Any = None
) -> tuple[list[Trial], Suggestion]:
    """For ascending `ks`; `options` has the largest."""
    plan = make_plan(dataset, options, candidates, fixed)
    if ks[0] < len(plan.fixed):
        raise InputError(
            f"fixed has {len(plan.fixed)} positions, but the least k is {ks[0]}",
            "they count towards k, so start higher",
        )
    rows = sweep_rows(dataset.n_rows, plan.k, dataset.metric, options.effort, plan.n_sites or None)
    drawn = min(max(plan.effort.drawn_rows, rows), dataset.n_rows)
    plan = replace(plan, efforts=(plan.effort._replace(drawn_rows=drawn, coreset_rows=rows),))
    with running(plan, (*TO_THE_ROOT, extraction)) as fit:
        runner, centres, metric = fit.runner, fit.root.centres, fit.runner.metric
        if options.refine:
            coreset = by_clusters(metric, fit.coreset(), centres, rows)
            only = None if plan.sites is None else fit.root.pool

            def search(rows: Coreset, ks: list[int]) -> list[Points]:
                with runner.progress.phase("Searching", 1):
                    return medoids_for_each(
                        metric, rows, centres, ks, options.effort, only, plan.fixed
                    )

            answers = each_with_unserved(fit, coreset, search(coreset, ks), search)
        else:
            answers = [fit.extraction(k) for k in ks]
        fit.measure_with(metric.at_most(np.inf))
        points, choices = as_choices(answers)
        scores: Scores = runner.run("Scoring each k", Compare(points, choices))
    weight, n_rows = total(fit.served.weights), int(scores.rows[0])
    sizes = np.split(scores.weights / weight * n_rows, choices.starts[1:-1])
    figures = scores.sums / [metric.tariff.unit, weight, weight]
    trials = [
        Trial(
            answer.positions - dataset.first_site,
            cost,
            score,
            own,
            max(0.0, 1 - lost),
            cost / weight,
        )
        for answer, (cost, score, lost), own in zip(answers, figures, sizes, strict=True)
    ]
    if metric.tariff.covers:
        return trials, least_that_covers(trials)
    # One cluster has no silhouette.
    least_k, most_k = max(2, len(plan.fixed)), min(plan.n_sites or n_rows, n_rows, MOST_CLUSTERS)
    return trials, suggest(trials, least_k, most_k, medoids_are_rows=plan.sites is None)
