"""Hash the data, to find the part of a checkpoint that is about it."""

import json
from typing import NamedTuple

import numpy as np

from dkmed.algorithms.nodes import Node
from dkmed.metrics.base import Metric
from dkmed.pipeline.plan import Plan
from dkmed.pipeline.stage import Fit, Stage
from dkmed.runtime.checkpoint import Checkpoint, digest
from dkmed.runtime.tasks import Block


class Digest(NamedTuple):
    def on_block(self, block: Block) -> str:
        costs = None
        if block.node.lo == 0:
            costs = block.metric.fingerprint(block.raw, block.positions, block.omit)
        return digest(block.raw, block.raw_weights, costs)

    def combine(self, left: str, right: str, node: Node, metric: Metric) -> str:
        return digest(left, right)


def _run(fit: Fit) -> None:
    options, schema = fit.plan.options, fit.plan.dataset.given.schema
    assert options.checkpoint is not None
    checkpoint = Checkpoint.open(options.checkpoint, options.storage_options)
    name, held = fit.runner.metric.identity()
    texts = [bool(column) for column in schema.categories] if schema else []
    if params := options.decisive().get("metric_params"):
        name += json.dumps(params, sort_keys=True)
    how = (name, options.objective, bool(options.standardize), options.nan_policy)
    data = fit.runner.run("Hashing", Digest())
    fit.runner.change(checkpoint=checkpoint.scoped(data, held, np.flatnonzero(texts), how))


def stage(plan: Plan) -> Stage | None:
    return None if plan.options.checkpoint is None else Stage(_run, ["hash"])
