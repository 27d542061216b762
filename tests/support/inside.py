"""The private parts of a fit, for the tests that look inside it."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np

from dkmed import KMedoids
from dkmed.pipeline.dry_run import outline
from dkmed.pipeline.fit import fit
from dkmed.pipeline.inputs.dataset import open_dataset
from dkmed.pipeline.plan import make_plan
from dkmed.results.store import saving
from dkmed.results.store.header import LABELS, read_header


def plan_for(data, weights=None, candidates=None, sites=None, fixed=None, init=None, **options):
    demand, checked = options.pop("demand", None), KMedoids(**options)._options()
    dataset = open_dataset(data, checked, weights, sites=sites, demand=demand)
    return make_plan(dataset, checked, candidates, fixed, init)


def outline_of(*given, **options):
    return outline(plan_for(*given, **options))


def streaming(on=True):
    """As if the rows were larger than any memory."""
    return patch("dkmed.pipeline.fit.kept_bytes", lambda _: 2**62) if on else nullcontext()


def fitted(*given, **options):
    """Its `bound` is what was proven, before the result caps it at the cost."""
    return fit(plan_for(*given, **options))[0]


def measured(X, name="euclidean", objective="median"):
    """A metric that has learnt of X, and the rows as its points."""
    metric = plan_for(X, n_clusters=1, metric=name, objective=objective).dataset.metric
    positions = np.arange(len(X))
    if metric.learns_columns:
        metric = metric.learn(metric.survey(X, positions, False))
    return metric, metric.prepare(X, positions)


def load_labels(path):
    """The labels and the distances of a label store, checked against its header."""
    location = saving._locate(path, None)
    header = read_header(location, LABELS)
    return [saving._column(location, header, name).lazy() for name in ("labels", "distances")]
