"""The paper's algorithm beside Guha's and the default, and how many distances each asks for."""

import contextlib
import io
import re
from collections import Counter

from scipy.spatial.distance import cdist

import dkmed
from benchmarks import data
from benchmarks.measure import Findings, percent, race
from dkmed import KMedoids

METHODS = {
    "default": {},
    "checked merges, unrefined": {"refine": False},
    "the paper's": {"merge": "full", "refine": False},
    "Guha, delta=2": {"algorithm": "guha", "refine": False},
    "Guha, delta=16": {"algorithm": "guha", "delta": 16, "refine": False},
}


def _count_distances(rows, k, **options):
    counts = []

    def counted(left, right):
        counts.append(len(left) * len(right))
        return cdist(left, right)

    return KMedoids(k, metric=dkmed.pairwise(counted), **options).fit(rows), sum(counts)


def _side_by_side(name, k):
    rows = data.real(name)
    fits = (
        lambda _, options=options: KMedoids(k, **options).fit(rows) for options in METHODS.values()
    )
    results = race(*fits, rounds=3)
    default = results[0][1][0].inertia_
    return [
        {
            "set": name,
            "method": method,
            "cost, % above the default": percent(model.inertia_, default),
            "seconds": seconds,
            "bound, % of cost": 100 * model.lower_bound_ / model.inertia_,
        }
        for method, (seconds, (model, *_)) in zip(METHODS, results, strict=True)
    ]


def _most_merge_passes(name):
    with contextlib.redirect_stderr(io.StringIO()) as log:
        KMedoids(100, merge="full", refine=False, verbose=True).fit(data.real(name))
    return max(Counter(re.findall(r"Merging level (\d+) of \d+: done", log.getvalue())).values())


def run() -> Findings:
    found = Findings([_side_by_side("flights", 100) + _side_by_side("glove50", 100)])
    table = []
    for size, methods in ((10_000, list(METHODS)), (100_000, ["default"])):
        rows = data.real("flights", size)
        compiled = KMedoids(10).fit(rows).inertia_
        for method in methods:
            model, count = _count_distances(rows, 10, **METHODS[method])
            table.append(
                {
                    "rows": size,
                    "method": method,
                    "distances asked": count,
                    "% of n²/2": 200 * count / size**2,
                    "cost, % above the compiled default": percent(model.inertia_, compiled),
                }
            )
    found.tables.append(table)
    passes = max(_most_merge_passes(name) for name in data.SEVEN[1:])
    found.at_most('`merge="full"`, k=100: most passes for a level', passes, 8)
    return found
