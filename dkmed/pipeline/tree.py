"""From all the rows to the few centres at the root, from which k are extracted."""

from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nearest import Tally, tally, total, two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper import full_merge, guha, tree
from dkmed.algorithms.paper.bound import Terms, merges_hold, removal_bound
from dkmed.algorithms.paper.mettu_plaxton import mettu_plaxton
from dkmed.algorithms.paper.tree import Shape, Survivors
from dkmed.errors import InputError
from dkmed.metrics.base import LEAST_SQUARABLE, MOST_COST, Metric
from dkmed.metrics.space import Points, join
from dkmed.options import Options
from dkmed.pipeline.plan import Plan
from dkmed.runtime.runner import Runner
from dkmed.runtime.tasks import Block


class Root(NamedTuple):
    centres: Points  # at most 2k, by position
    served: Tally  # by those centres, over all rows
    order: np.ndarray  # of k of the centres, by Mettu-Plaxton
    candidates: np.ndarray  # what `candidate_indices_` reports
    pool: Points  # candidates for refinement
    bound: float

    def extraction(self, k: int) -> Points:
        return self.centres.take(np.sort(self.order[:k]))


class Climb(NamedTuple):
    shape: Shape

    def on_block(self, block: Block) -> Survivors:
        return tree.climb(block.metric, *block.rows(), block.node, self.shape)

    def combine(self, left: Survivors, right: Survivors, node: Node, metric: Metric) -> Survivors:
        return tree.merge_weighted(metric, left, right, node, self.shape)


class Project(NamedTuple):
    centres: Points

    def on_block(self, block: Block) -> Tally:
        points, weights = block.rows()
        near = two_nearest(block.metric.between(points, self.centres))
        return tally(near, weights, self.centres.size)

    def combine(self, left: Tally, right: Tally, node: Node, metric: Metric) -> Tally:
        return left.plus(right)


class Reach(NamedTuple):
    """The plain distance from a centre to the farthest row."""

    centre: Points

    def on_block(self, block: Block) -> np.ndarray:
        space = block.metric.unsquared().between(block.rows()[0], self.centre)
        return two_nearest(space).first.max(initial=0, keepdims=True)

    def combine(
        self, left: np.ndarray, right: np.ndarray, node: Node, metric: Metric
    ) -> np.ndarray:
        return np.maximum(left, right)


class Merge(NamedTuple):
    """One pass of a merge that is judged by all its rows."""

    alive: Points
    trial: full_merge.Trial
    keep: int

    def on_block(self, block: Block) -> full_merge.Evidence:
        points, weights = block.rows()
        return full_merge.gather(block.metric.between(points, self.alive), weights, self.trial)

    def combine(
        self, left: full_merge.Evidence, right: full_merge.Evidence, node: Node, metric: Metric
    ) -> full_merge.Evidence:
        return full_merge.combine(left, right)

    def finish(self, evidence: full_merge.Evidence) -> full_merge.Trial:
        return full_merge.advance(self.trial, evidence, self.keep)


class Fetch(NamedTuple):
    positions: np.ndarray  # ascending

    def on_block(self, block: Block) -> Points:
        wanted = self.positions[slice(*np.searchsorted(self.positions, block.node))]
        return block.metric.prepare(block.raw[wanted - block.node.lo], wanted, block.omit)

    def combine(self, left: Points, right: Points, node: Node, metric: Metric) -> Points:
        return join(left, right)


class Guha(NamedTuple):
    counts: tuple[int, ...]
    k: int

    def on_block(self, block: Block) -> guha.Weighted:
        rows = guha.Weighted(*block.rows())
        return guha.solve(block.metric, rows, block.node, list(self.counts), self.k)


def _merge_fully(
    runner: Runner, phase: str, starts: dict[Node, Points], keep: int
) -> dict[Node, np.ndarray]:
    """Which centres survive at each node. The nodes share their passes."""
    trials = {node: full_merge.Trial.opening(centres.size) for node, centres in starts.items()}
    while pending := [node for node, trial in trials.items() if len(trial.alive) > keep]:
        work = [
            (node, Merge(starts[node].take(trials[node].alive), trials[node], keep))
            for node in pending
        ]
        trials.update(zip(pending, runner.run_each(phase, work), strict=True))
    return {node: trial.alive for node, trial in trials.items()}


def _full_tree(runner: Runner, plan: Plan) -> Survivors:
    shape = plan.shape._replace(judged_rows=plan.block_rows)
    blocks = plan.root.cut(plan.block_rows)
    found = runner.run_each("Building the tree", [(node, Climb(shape)) for node in blocks])
    done = dict(zip(blocks, found, strict=True))
    levels = [[plan.root]]
    while below := [child for node in levels[-1] if node not in done for child in node.children()]:
        levels.append(below)
    for height, level in enumerate(reversed(levels[:-1]), 1):
        united = {
            node: tree.unite(*map(done.pop, node.children())) for node in level if node not in done
        }
        starts = {node: both.centres for node, both in united.items()}
        phase = f"Merging level {height} of {len(levels) - 1}"
        for node, kept in _merge_fully(runner, phase, starts, 2 * plan.k).items():
            done[node] = tree.thin(united[node], kept, np.zeros(len(kept)), node, shape)
    return done[plan.root]


def _check_scale(runner: Runner, centres: Points, served: Tally) -> None:
    """Refuse costs that could overflow, and squares that vanish and so pass for duplicates."""
    first, weight = centres.take(slice(1)), float(total(served.weights))
    span = float(two_nearest(runner.metric.between(centres, first)).first.max())
    if not served.cost + weight * span < 1e3 * MOST_COST:
        raise OverflowError
    if runner.metric.squared and served.cost <= LEAST_SQUARABLE**2 * weight:
        (reach,) = runner.run("Checking the scale", Reach(first))
        if 0 < reach < LEAST_SQUARABLE:
            raise InputError(
                f"all rows are within {reach:g} of one row, so their squared distances "
                "vanish: scale the data up."
            )


def _project(
    runner: Runner,
    options: Options,
    centres: Points,
    pool: Points,
    bound: float,
    what: str = "complete rows",
) -> Root:
    """Weigh the centres by all rows, and put k of them in order."""
    options.check_k(min(centres.size, options.n_clusters), what)
    k, metric = int(options.n_clusters), runner.metric
    served: Tally = runner.run("Weighing the centres", Project(centres))
    if not served.weights.any():
        raise InputError("all weights are zero: give at least one row a positive weight.")
    _check_scale(runner, centres, served)
    bound = max(
        bound, removal_bound(np.array(served.removal_costs), served.cost, Terms.of(metric, k))
    )
    order = mettu_plaxton(metric.among(centres), served.weights, k, metric.assumed_power > 1)
    return Root(centres, served, order, centres.positions, pool, bound)


def tree_root(runner: Runner, plan: Plan, options: Options) -> Root:
    bound = 0.0
    if options.merge == "checked":
        top: Survivors = runner.run("Building the tree", Climb(plan.shape))
        root = _project(runner, options, top.centres, top.pool, top.bound)
        levels, power = plan.root.levels_above(plan.judged_rows), runner.metric.assumed_power
        if not levels or merges_hold(root.served.cost, top.judged_cost, levels, root.bound, power):
            return root
        runner.progress.say("The quick merges failed their check, so they are redone in full.")
        bound = root.bound
    top = _full_tree(runner, plan)
    return _project(runner, options, top.centres, top.pool, max(bound, top.bound))


def restricted_root(runner: Runner, options: Options, candidates: np.ndarray) -> Root:
    """One merge, judged by every row: a site may be of use to rows far from it in the input."""
    sites: Points = runner.run("Reading the candidates", Fetch(candidates))
    kept = _merge_fully(
        runner, "Dropping candidates", {runner.root: sites}, 2 * int(options.n_clusters)
    )
    return _project(
        runner, options, sites.take(kept[runner.root]), sites, 0.0, "complete candidates"
    )


def guha_root(runner: Runner, plan: Plan, options: Options) -> Root:
    k, metric = plan.k, runner.metric
    counts = guha.fan_outs(plan.root.size, k, options.delta)
    # With a single node, its one "child" keeps every row.
    step = Guha(tuple(counts[1:]), k if counts else plan.root.size)
    children = guha.split(plan.root, counts[0] if counts else 1)
    below = guha.pile(
        runner.run_each("Building the hierarchy", [(node, step) for node in children], whole=True)
    )
    options.check_k(min(below.points.size, k), "complete rows")
    # The answer is the first k; the rest give the projection some removal costs to bound with.
    order = mettu_plaxton(
        metric.among(below.points), below.weights, 2 * k, metric.assumed_power > 1
    )
    root = _project(runner, options, below.points.take(np.sort(order)), below.points, 0.0)
    chosen = np.searchsorted(np.sort(order), order[:k])
    return root._replace(order=chosen, candidates=root.centres.positions[np.sort(chosen)])
