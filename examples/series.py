"""Sort recordings of three gestures, each made at its own pace, by dynamic time warping.

The series differ in length, and a medoid is a real recording, where a mean would be a blur.
"""

import argparse

import numpy as np

from dkmed import KMedoids

# The heights of a gesture's peaks, in turn.
GESTURES = {"knock twice": [1, 1], "up and down": [1, -1], "shake": [1, -1, 1]}


def record(peaks, random):
    steps = np.arange(random.integers(80, 121))
    gaps = random.uniform(1, 3, len(peaks) + 1)
    moments = np.cumsum(gaps)[:-1] / gaps.sum() * len(steps)
    bumps = np.exp(-(((steps[:, None] - moments) / 4) ** 2))
    return bumps @ peaks + random.normal(0, 0.05, len(steps))


def share_right(model, truth):
    """Each series is given the gesture of its medoid."""
    return np.mean(truth[model.medoid_indices_][model.labels_] == truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=3000, help="how many recordings")
    parser.add_argument("--out", help="save the result, whose medoids `dkmed report` draws")
    arguments, random = parser.parse_args(), np.random.default_rng(0)
    truth = random.choice(list(GESTURES), arguments.size)
    recordings = [record(GESTURES[name], random) for name in truth]

    model = KMedoids(3, metric="dtw", metric_params={"window": 0.3}).fit(recordings)

    for row, size in zip(model.medoid_indices_, model.cluster_weights_, strict=True):
        print(f"Recording {row} ({truth[row]}) stands for {size:.0f}")
    print(f"Sorted rightly with DTW: {share_right(model, truth):.0%}")
    stretched = [np.interp(np.linspace(0, len(r) - 1, 100), range(len(r)), r) for r in recordings]
    plain = KMedoids(3).fit(np.array(stretched))
    print(f"Stretched alike and compared step by step: {share_right(plain, truth):.0%}")
    if arguments.out:
        model.save(arguments.out)


if __name__ == "__main__":
    main()
