"""Edit distance on misspellings, beside RapidFuzz's matrix with FasterPAM."""

import gzip
from statistics import mean

import numpy as np
from rapidfuzz.distance import Levenshtein
from rapidfuzz.process import cdist

from benchmarks import data, peers
from benchmarks.measure import THREADS, Findings, cpu_timed, percent, race, timed
from dkmed import KMedoids

K, SAMPLE = 100, 20_000


def _distances(words, sites, workers=THREADS):
    return cdist(words, sites, scorer=Levenshtein.distance, dtype=np.float32, workers=workers)


def _cost(words, medoids):
    return _distances(words, list(medoids)).min(axis=1).sum(dtype=float)


def _spread(words, count):
    return [words[i] for i in np.linspace(0, len(words) - 1, count).astype(int)]


def _fit(words, k=K, **options):
    return KMedoids(k, metric="levenshtein", **options).fit(words)


def _kernel(name, texts, n_sites):
    sites = list(dict.fromkeys(_spread(texts, n_sites)))
    model = _fit(sites, len(sites), n_jobs=1)
    model.transform(sites)  # compile
    ours, found = cpu_timed(lambda: model.transform(texts))
    theirs, expected = cpu_timed(lambda: _distances(texts, sites, workers=1))
    return {
        "texts": name,
        "mean length": mean(map(len, texts)) + 0.0,
        "dkmed, M pairs/s": found.size / ours / 1e6,
        "RapidFuzz, M pairs/s": found.size / theirs / 1e6,
        "values that differ": int((found != expected).sum()),
    }


def _awkward(words):
    random = np.random.default_rng(0)
    even = [" ".join(words[at : at + 20]) for at in range(0, len(words), 20)]
    counts = np.minimum(random.zipf(1.5, len(even)), 200)
    uneven = [" ".join(words[20 * at :][:count]) for at, count in enumerate(counts)]
    foreign = ["".join(map(chr, 0x20000 + random.zipf(1.2, 20) % 5000)) for _ in words[::4]]
    yield _kernel("lines of 20 words", even, 200)
    yield _kernel("lines of 1 to 200 words", uneven, 200)
    yield _kernel("an alphabet of 5,000 rare ideographs", foreign, 200)


def all_words():
    with gzip.open(data.FOLDER / "other" / "misspellings.txt.gz", "rt", encoding="utf-8") as file:
        return [line.partition("->")[0] for line in file]


def peer_matrix():
    sample = _spread(all_words(), SAMPLE)
    return _distances(sample, sample)


def run(share: float = 1.0) -> Findings:
    words = all_words()
    words = _spread(words, int(share * len(words)))
    sample = _spread(words, int(share * SAMPLE))
    kernels = [_kernel("words", words, 500), *_awkward(words)]

    _fit(sample[:3000])  # compile
    # Given one list twice, RapidFuzz fills half and mirrors it, which is not always the faster way.
    made, matrix = timed(lambda: _distances(sample, sample))
    made = min(made, timed(lambda: len(_distances(sample, list(sample))))[0])
    (seconds, ours), (alone, theirs), (shared, _) = race(
        lambda _: _fit(sample).cluster_centers_,
        lambda seed: [sample[i] for i in peers.fasterpam(matrix, K, seed)],
        lambda seed: peers.fasterpam(matrix, K, seed, THREADS),
        rounds=3,
    )
    peer_seconds = made + min(alone, shared)
    gap = percent(_cost(sample, ours[0]), mean(_cost(sample, medoids) for medoids in theirs))
    on_sample = {
        "words": len(sample),
        "k": K,
        "dkmed, s": seconds,
        "matrix and FasterPAM, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "cost, % above FasterPAM": gap,
    }
    ((whole_seconds, models),) = race(lambda _: _fit(words), rounds=3)
    labelling, peer_cost = timed(lambda: _cost(words, theirs[0]))
    whole = {
        "all words": len(words),
        "dkmed, s": whole_seconds,
        "sampled FasterPAM, s": peer_seconds + labelling,
        "its cost, % above": percent(peer_cost, _cost(words, models[0].cluster_centers_)),
    }
    found = Findings([[on_sample], [whole], kernels])
    found.at_least("Faster than RapidFuzz's matrix and FasterPAM", peer_seconds / seconds, 3, "×")
    found.at_most("Cost above FasterPAM", gap, 0.1, "%")
    found.at_least("All words: the sample's cost above ours", whole["its cost, % above"], 0, "%")
    found.at_least("And its time / ours", whole["sampled FasterPAM, s"] / whole_seconds, 3, "×")
    found.at_most("Values unlike RapidFuzz's", sum(r["values that differ"] for r in kernels), 0)
    return found
