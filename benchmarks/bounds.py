"""How much of its cost a fit proves: by default, and with `certify` on large data."""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import data, fingerprints, series, sparse_text, strings
from benchmarks.measure import Findings, percent, timed
from dkmed import KMedoids

ROWS, KS = 5000, (3, 20, 200)


def _evenly(rows):
    return rows[np.linspace(0, rows.shape[0] - 1, ROWS).astype(int)]


def _small():
    """Each kind's name, and its inputs with their options."""
    yield "the seven sets", [(data.real(name, ROWS), {}) for name in data.SEVEN]
    yield "the skewed sets", [(data.skewed(name, ROWS), {}) for name in data.SKEWED]
    crop = series.Job("Crop", 1)
    yield "Crop, DTW", [(crop.sample, {"metric": "dtw", "metric_params": {"radius": crop.radius}})]
    yield "words", [(list(_evenly(np.array(strings.all_words()))), {"metric": "levenshtein"})]
    bits = _evenly(fingerprints.whole_and_sample()[0])
    yield "fingerprints", [(bits, {"metric": "tanimoto", "metric_params": fingerprints.PACKED})]
    yield "articles", [(_evenly(sparse_text.all_articles()), {"metric": "cosine"})]
    letter = data.real("letter", ROWS)
    yield "letter, as a matrix", [(cdist(letter, letter), {"metric": "precomputed"})]
    yield "random costs", [(np.random.default_rng(0).random((ROWS, 800)), {"metric": "costs"})]


def _by_default(name, inputs, ks=KS):
    KMedoids(2, **inputs[0][1]).fit(inputs[0][0])  # compiles
    fits = [
        timed(lambda rows=rows, k=k, options=options: KMedoids(k, **options).fit(rows))
        for rows, options in inputs
        for k in ks
    ]
    shares = [100 * model.lower_bound_ / model.inertia_ for _, model in fits]
    return {
        "rows": name,
        "bound, % of cost: least": min(shares),
        "median": float(np.median(shares)),
        "longest fit, s": max(seconds for seconds, _ in fits),
    }


def _certified(name, rows, k=100):
    seconds, model = timed(lambda: KMedoids(k, certify=True).fit(rows))
    return {
        "set": name,
        "rows": len(rows),
        "k": k,
        "seconds": seconds,
        "cost, % above the bound": percent(model.inertia_, model.lower_bound_),
        "the default fit's": percent(KMedoids(k).fit(rows).inertia_, model.lower_bound_),
    }


def run() -> Findings:
    small = [_by_default(*kind) for kind in _small()]
    larger = [
        _by_default(
            f"20,000 of {', '.join(names)}", [(data.real(n, 20_000), {}) for n in names], (20, 100)
        )
        for names in (("skin", "cities", "flights"), ("letter", "glove50", "fashion_mnist"))
    ]
    large = [_certified(name, data.real(name)) for name in ("cities", "skin", "flights")]
    smooth = [
        _certified(f"mixture, d={d}", data.mixture(n, d), k)
        for n, d, k in ((400_000, 3, 150), (10**6, 2, 500))
    ]
    found = Findings([small + larger, large + smooth])
    least = min(row["bound, % of cost: least"] for row in small)
    found.at_least("The default bound on 5,000 rows, least", least, 97, "%")
    least = min(row["bound, % of cost: least"] for row in larger)
    found.at_least("The default bound on 20,000 rows, least", least, 90, "%")
    worst = max(row["cost, % above the bound"] for row in smooth)
    found.at_most("`certify` on smooth data: gap, worst", worst, 0.5, "%")
    found.at_most(
        "`certify`: gap, worst", max(r["cost, % above the bound"] for r in large), 0.5, "%"
    )
    found.at_most("`certify`: time, longest", max(row["seconds"] for row in large), 60, " s")
    return found
