import numpy as np
import pytest

from dkmed.results.record import Profile, Result
from dkmed.sources.base import Schema


def build_result(k=3, width=4, n_rows=1000, *, records=True, seed=0):
    """A made-up result whose parts agree with each other."""
    rng = np.random.default_rng(seed)
    names = tuple(f"column {j}" for j in range(width))
    centers = rng.normal(size=(k, width)).astype(np.float32)
    sizes = 1 + rng.multinomial(n_rows - k, rng.dirichlet(np.full(k, 3.0)))
    spreads = rng.uniform(0.5, 1.5, k)
    medoid_xy = rng.uniform(-10, 10, (k, 2)).astype(np.float32)
    sample_labels = rng.choice(k, min(n_rows, 5000), p=sizes / n_rows).astype(np.int32)
    offsets = rng.normal(size=(len(sample_labels), 2)) * 2.5 / k**0.5
    medoids = np.sort(rng.choice(n_rows, k, replace=False))
    cost = float(sizes @ spreads)

    def cells(rows):
        return dict(zip(names, rows.T.astype(float).tolist(), strict=True)) if records else None

    return Result(
        options={"n_clusters": k, "metric": "euclidean", "objective": "median", "refine": True},
        n_rows=n_rows,
        n_features=width,
        cost=cost,
        lower_bound=cost / 1.00351,
        medoid_indices=medoids,
        candidate_indices=np.union1d(medoids, rng.choice(n_rows, k)),
        cluster_weights=sizes.astype(float),
        centers=centers,
        schema=Schema(names, (None,) * width) if records else None,
        scaling=rng.uniform(1, 2, (2, width)),
        profile=Profile(
            sizes=sizes,
            costs=sizes * spreads,
            radii=3 * spreads,
            silhouettes=rng.uniform(0.2, 0.9, k),
            sample_xy=(medoid_xy[sample_labels] + offsets).astype(np.float32),
            sample_labels=sample_labels,
            medoid_xy=medoid_xy,
            axes=("first component", "second component"),
            far_indices=rng.choice(n_rows, 5, replace=False),
            far_labels=rng.integers(k, size=5, dtype=np.int32),
            far_distances=np.linspace(4.5, 3.5, 5),
            far_records=cells(rng.normal(size=(5, width))),
            medoid_records=cells(centers),
        ),
    )


@pytest.fixture
def make_result():
    return build_result
