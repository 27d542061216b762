"""The distance kernels, one level of the tree, and the tree on two threads."""

from unittest.mock import patch

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import data
from benchmarks.measure import Findings, race
from dkmed import KMedoids
from dkmed.algorithms.nearest import two_nearest
from dkmed.algorithms.nodes import Node
from dkmed.algorithms.paper.tree import Shape, climb
from dkmed.metrics.base import Choice
from dkmed.metrics.dense import screen
from dkmed.metrics.space import fill, new_tile
from dkmed.metrics.table import metric_class
from dkmed.simd.vector import LANES
from dkmed.sources.arrays.memory import open_numpy

K, CENTRES, LEVELS = 100, 400, 7
ROWS = 2 * K * 2**LEVELS
OTHER_METRICS = (
    "manhattan", "chebyshev", "cosine", "hamming", "jaccard", "gower", "haversine", "geo",
)  # fmt: skip


@numba.njit
def _measure_all(space, rows, centres):
    tile = new_tile(space, len(centres))
    for start in range(0, len(rows), LANES):
        fill(space, rows, start, centres, tile)


def _points(name, width, dtype):
    rows = np.random.default_rng(0).uniform(0, 1, (ROWS, width)).astype(dtype)
    metric = metric_class(name).open(Choice(name), open_numpy(rows))
    return metric, metric.prepare(rows, np.arange(ROWS))


def _distances_alone(name, width, dtype=np.float32):
    """As many distances as the whole tree starts from."""
    metric, points = _points(name, width, dtype)
    space = metric.among(points)
    _measure_all(space, np.arange(1), np.arange(1))
    return lambda _: _measure_all(space, np.tile(np.arange(ROWS), LEVELS), np.arange(CENTRES))


def _beside_sgemm(found):
    table = []
    for width in (2, 4, 16, 128, 768):
        rows = _points("euclidean", width, np.float32)[1].values
        out = np.empty((ROWS, CENTRES), np.float32)
        with threadpool_limits(1):
            (ours, _), (blas, _) = race(
                _distances_alone("euclidean", width),
                lambda _, rows=rows, out=out: [
                    np.matmul(rows, rows[:CENTRES].T, out=out) for _ in range(LEVELS)
                ],
            )
        work = LEVELS * ROWS * CENTRES * width / 1e9
        table.append(
            {
                "d": width,
                "dkmed, G pair-features/s": work / ours,
                "sgemm": work / blas,
                "ratio": blas / ours,
            }
        )
    found.tables.append(table)
    found.at_least(
        "Kernel's speed / sgemm's, least up to d=16", min(r["ratio"] for r in table[:3]), 1
    )
    found.at_least("Kernel's speed / sgemm's at d=768", table[-1]["ratio"], 0.5)


def _metrics(found):
    table = []
    for name in OTHER_METRICS:
        sphere = name in ("haversine", "geo")
        width, dtype = (
            (2 if sphere else 16),
            (np.float64 if sphere or name == "gower" else np.float32),
        )
        pair = (_distances_alone(metric, width, dtype) for metric in (name, "euclidean"))
        (ours, _), (plain, _) = race(*pair, rounds=7)
        table.append(
            {"metric": name, "d": width, "type": dtype.__name__, "time / Euclidean's": ours / plain}
        )
    found.tables.append(table)
    for dtype, names, limit in (
        ("float32", "the other metrics", 2),
        ("float64", "haversine, geo, gower", 4),
    ):
        worst = max(row["time / Euclidean's"] for row in table if row["type"] == dtype)
        found.at_most(f"Time / Euclidean's, worst of {names}", worst, limit)


def _skipping(found):
    table = []
    for width in (2, 4, 16, 64):
        metric, points = _points("euclidean", width, np.float32)
        row = {"d": width}
        for k in (100, 1000, 10_000):
            space = metric.between(points, points.take(slice(k)))
            two_nearest(space)
            forms = (lambda _, s=s: two_nearest(s) for s in (space, space._replace(power=0)))
            (skipping, _), (plain, _) = race(*forms, rounds=9, seconds=3)
            row[f"time with skipping / without, k={k:,}"] = skipping / plain
        table.append(row)
    found.tables.append(table)
    worst = max(ratio for row in table for name, ratio in row.items() if name != "d")
    found.at_most("Labelling with skipping / without, worst", worst, 1.05, "×")


def _screening(found):
    random, table = np.random.default_rng(0), []
    wide = data.mixture(ROWS, 384)
    for name, rows in {
        "mixture, d=50": data.mixture(ROWS, 50),
        "mixture, d=384": wide,
        "the same in float64": wide.astype(float),
        "noise, d=384": random.standard_normal(wide.shape, np.float32),
        "heavy tails, d=384": wide * random.standard_cauchy((ROWS, 1)).astype(np.float32),
        "two far groups, d=384": wide + random.choice(np.float32([0, 1e4]), (ROWS, 1)),
    }.items():
        metric = metric_class("euclidean").open(Choice("euclidean"), open_numpy(rows))
        points, row = metric.prepare(rows, np.arange(ROWS)), {"rows": name}

        def label(k, least_work, metric=metric, points=points):
            with patch.object(screen, "_LEAST_WORK", least_work):
                two_nearest(metric.measure(points, points.take(slice(k))))

        for k in (100, 1000):
            forms = [lambda _, k=k, w=w: label(k, w) for w in (0, np.inf)]
            (screened, _), (plain, _) = race(*forms, rounds=9, seconds=3)
            row[f"time with the screen / without, k={k:,}"] = screened / plain
        table.append(row)
    found.tables.append(table)
    worst = max(ratio for row in table for name, ratio in row.items() if name != "rows")
    found.at_most("Labelling with the screen / without, worst", worst, 1.03, "×")


def run() -> Findings:
    found = Findings()
    _beside_sgemm(found)
    _metrics(found)
    _skipping(found)
    _screening(found)
    metric, points = _points("euclidean", 16, np.float32)

    def tree(_):
        climb(metric, points, np.ones(ROWS), Node(0, ROWS), Shape(K, ROWS, ROWS))

    tree(0)
    (whole, _), (alone, _) = race(tree, _distances_alone("euclidean", 16), rounds=15)
    found.at_most("A level of the tree / its distances alone, d=16", whole / alone, 2.5)

    rows = data.real("mixture")
    fits = (lambda _, n=n: KMedoids(K, refine=False, n_jobs=n).fit(rows) for n in (1, 2, 1, 2))
    one, two, one_again, two_again = (seconds for seconds, _ in race(*fits))
    speed_up = (one + one_again) / (two + two_again)
    found.at_least("Two threads / one, 2 million rows, `refine=False`", speed_up, 1.7, "×")
    return found
