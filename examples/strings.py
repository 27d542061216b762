"""Recover the true spellings from a column of mistyped names, by edit distance.

A mean of strings makes no sense, but a medoid does. Each distinct spelling is one item, weighted by
how often it occurs.
"""

import argparse
import random
import string
from collections import Counter

from dkmed import KMedoids

CITIES = ["amsterdam", "barcelona", "copenhagen", "edinburgh", "ljubljana", "marseille"]


def mistype(word, chance):
    for _ in range(chance.randrange(3)):
        at, stray = chance.randrange(len(word)), chance.choice(string.ascii_lowercase)
        word = word[:at] + chance.choice(["", stray, word[at] + stray]) + word[at + 1 :]
    return word


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=500, help="how many entries")
    size, chance = parser.parse_args().size, random.Random(0)
    counts = Counter(mistype(chance.choice(CITIES), chance) for _ in range(size))

    model = KMedoids(len(CITIES), metric="levenshtein")
    model.fit(list(counts), sample_weight=list(counts.values()))

    for name, entries in zip(model.cluster_centers_, model.cluster_weights_, strict=True):
        print(f"{name}: {entries:.0f} entries")
    new = ["edinboro", "marsay"]
    for word, label in zip(new, model.predict(new), strict=True):
        print(f"{word} -> {model.cluster_centers_[label]}")


if __name__ == "__main__":
    main()
