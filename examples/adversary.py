"""Play the paper's adversary against dkmed and against a simple baseline.

The adversary makes up a metric while an algorithm asks about it, so that the algorithm's choice
comes out poor. Each figure printed is a measured cost over that of a better choice in the final
metric, so the algorithm is at least that far from the optimum.
"""

import numpy as np

from dkmed import KMedoids
from dkmed.theory import play

N, K = 400, 2
THRESHOLDS = (16, 64, None)  # None is the paper's own


def dkmed_default(distance, **options):
    return KMedoids(K, metric=distance, n_jobs=1, **options).fit(list(range(N))).medoid_indices_


def dkmed_unrefined(distance):
    return dkmed_default(distance, refine=False)


def farthest_first(distance):
    centers, nearest = [0], np.full(N, np.inf)
    while len(centers) < K:
        nearest = np.minimum(nearest, [distance(point, centers[-1]) for point in range(N)])
        centers.append(int(nearest.argmax()))
    return centers


def main():
    print(f"{N} points, k = {K}")
    print(f"{'algorithm':17}{'threshold':>10}{'queries':>10}{'open points':>13}{'ratio':>7}")
    for name, algorithm, thresholds in (
        ("farthest first", farthest_first, THRESHOLDS),
        ("dkmed, unrefined", dkmed_unrefined, THRESHOLDS),
        ("dkmed", dkmed_default, [None]),
    ):
        for threshold in thresholds:
            game = play(algorithm, N, K, threshold=threshold)
            print(
                f"{name:17}{threshold or 'paper':>10}{game.n_queries:>10,}"
                f"{len(game.open_points):>13}{game.ratio:>7.2f}"
            )


if __name__ == "__main__":
    main()
