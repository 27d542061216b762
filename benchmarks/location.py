"""Opening costs, coverage and caps: beside optima, spopt, affinity propagation and FasterPAM."""

import warnings
from statistics import geometric_mean, mean

import numpy as np
import pulp
from scipy.spatial.distance import cdist
from sklearn.cluster import AffinityPropagation
from sklearn.metrics import pairwise_distances
from spopt.locate import MCLP

from benchmarks import data, peers
from benchmarks.measure import THREADS, Findings, percent, race, timed
from dkmed import KMedoids

POINTS = ("SJC1", "SJC2", "SJC3a", "SJC4a")
RADII, KS = (150, 300, 600), (3, 6, 12, 24)  # metres


def _opening(name, best):
    m, n, *numbers = data.location_file("ufl", name)
    m, n = int(m), int(n)
    openings, costs = np.array(numbers[1 : 2 * m : 2]), np.reshape(numbers[2 * m :], (n, -1))[:, 1:]
    seconds, model = timed(KMedoids(None, metric="costs", opening_cost=openings).fit, costs)
    sites = model.medoid_indices_
    cost = costs[:, sites].min(axis=1).sum() + openings[sites].sum()
    return round(percent(float(cost), best), 5), -percent(model.lower_bound_, best), seconds


def opening_costs():
    cases, table = data.location_cases("ufl"), []
    KMedoids(None, metric="costs", opening_cost=1).fit(np.eye(3))  # compiles
    for group, start in (("OR-Library", "cap"), ("Kratica", "K")):
        found = [_opening(case.name, case.best) for case in cases if case.name.startswith(start)]
        gaps, bounds, seconds = zip(*found, strict=True)
        table.append({
            "set": group,
            "cases": len(gaps),
            "optimal": sum(gap <= 1e-4 for gap in gaps),  # the optima are given to three places
            "mean % above": mean(gaps),
            "bound, % below": mean(bounds),
            "longest, s": max(seconds),
        })  # fmt: skip
    return table


def _covering(points, demand, radius, k):
    distances = cdist(points, points)

    def solve():
        model = MCLP.from_cost_matrix(distances, demand, radius, p_facilities=k)
        model.solve(pulp.HiGHS(msg=False, gapRel=0, threads=THREADS), results=False)
        return [j for j, site in enumerate(model.fac_vars) if site.value() > 0.5]

    model = KMedoids(k, objective="coverage", max_distance=radius)
    ((seconds, _),) = race(lambda _: model.fit(points, sample_weight=demand), rounds=3)
    peer_seconds, chosen = timed(solve)
    ours, best = (
        demand @ (distances[:, sites].min(axis=1) <= radius)
        for sites in (model.medoid_indices_, chosen)
    )
    return -percent(ours, best), seconds, peer_seconds


def coverage():
    table = []
    KMedoids(2, objective="coverage", max_distance=1).fit(np.eye(3))
    for name in POINTS:
        points, _, demand, _ = data.capacitated(name)
        found = [_covering(points, demand, radius, k) for radius in RADII for k in KS]
        gaps, seconds, peer_seconds = np.transpose(found).tolist()
        table.append({
            "set": name,
            "points": len(points),
            "optimal, of 12": sum(gap <= 0 for gap in gaps),
            "covered, mean % below": mean(gaps),
            "dkmed, s": mean(seconds),
            "spopt, s": mean(peer_seconds),
            "times faster": geometric_mean(np.divide(peer_seconds, seconds)),
        })  # fmt: skip
    return table


def cities():
    places = np.load(data.FOLDER / "real" / "cities_latlon.npy")
    people = np.load(data.FOLDER / "real" / "cities_population.npy")
    models = [KMedoids(500, metric="geo")]
    models.append(KMedoids(500, metric="geo", objective="coverage", max_distance=50))
    for model in models:  # compiles
        model.fit(places[::8])
    (plain, _), (seconds, _) = race(
        *(lambda _, model=model: model.fit(places, sample_weight=people) for model in models)
    )
    shares = [
        100 * np.average(data.nearest_km(places, places[m.medoid_indices_]) <= 50, weights=people)
        for m in models
    ]
    return {
        "all cities, k=500, 50 km: seconds": seconds,
        "time / a plain fit's": seconds / plain,
        "covered, %": shares[1],
        "by the plain fit, %": shares[0],
    }


def affinity(name):
    """At its default preference, the median of the similarities."""
    rows = data.real(name, 5000).astype(float)
    squares = cdist(rows, rows, "sqeuclidean")
    price = float(np.median(squares))
    model = KMedoids(None, objective="means", opening_cost=price)
    ((seconds, _),) = race(lambda _: model.fit(rows), rounds=3)
    for damping in (0.5, 0.9):  # the second only if the default does not converge
        peer = AffinityPropagation(preference=-price, damping=damping, random_state=0)
        peer_seconds, _ = timed(peer.fit, rows)
        if peer.n_iter_ < peer.max_iter:
            break
    ours, theirs = (
        squares[:, sites].min(axis=1).sum() + price * len(sites)
        for sites in (model.medoid_indices_, peer.cluster_centers_indices_)
    )
    return {
        "set": name,
        "k": model.n_clusters_,
        "dkmed, s": seconds,
        "bound, % below": -percent(model.lower_bound_ or 0, ours),
        "its k": len(peer.cluster_centers_indices_),
        "damping": damping,
        "converged": "yes" if peer.n_iter_ < peer.max_iter else "no",
        "affinity propagation, s": peer_seconds,
        "its cost, % above": percent(theirs, ours),
    }


def capped(name, k):
    """At twice the distance within which a plain fit serves nine rows in ten."""
    rows, plain = data.skewed(name, 15_000), KMedoids(k)
    cap = 2 * float(np.quantile(plain.fit_transform(rows).min(axis=1), 0.9))
    model = KMedoids(k, max_distance=cap)
    (plain_seconds, _), (seconds, _) = race(lambda _: plain.fit(rows), lambda _: model.fit(rows))
    matrix = np.minimum(pairwise_distances(rows), cap, dtype=np.float32)

    def cost(medoids):
        return np.minimum(cdist(rows, rows[medoids]).min(axis=1), cap).sum()

    peer = mean(cost(peers.fasterpam(matrix, k, seed)) for seed in range(3))
    return {
        f"k={k}: % above FasterPAM": percent(cost(model.medoid_indices_), peer),
        f"k={k}: time / a plain fit's": seconds / plain_seconds,
    }


def caps():
    return [{"set": name} | capped(name, 10) | capped(name, 100) for name in data.SKEWED]


def run() -> Findings:
    warnings.simplefilter("ignore")
    opening, covering, large, capping = opening_costs(), coverage(), cities(), caps()
    rivals = [affinity(name) for name in ("letter", "glove50", "cities")]
    found = Findings([opening, rivals, covering, [large], capping])
    found.at_most("OR-Library: not optimal", opening[0]["cases"] - opening[0]["optimal"], 0)
    found.at_most("Kratica: above the optimum, mean", opening[1]["mean % above"], 0.05, "%")
    found.at_most("Longest of those", max(row["longest, s"] for row in opening), 2, " s")
    gap = mean(row["covered, mean % below"] for row in covering)
    found.at_most("Coverage: below the optimum, mean", gap, 0.05, "%")
    speed = geometric_mean(row["times faster"] for row in covering)
    found.at_least("Faster than spopt, geometric mean", speed, 20, "×")
    found.at_most("All cities: time / a plain fit's", large["time / a plain fit's"], 2, "×")
    least = min(row["its cost, % above"] for row in rivals)
    found.at_least("Affinity propagation's cost above ours, least", least, 0, "%")
    least = min(row["affinity propagation, s"] / row["dkmed, s"] for row in rivals)
    found.at_least("Its time / ours, least", least, 20, "×")
    for what, limit, unit in (("% above FasterPAM", 0.1, "%"), ("time / a plain fit's", 1.3, "×")):
        worst = max(value for row in capping for name, value in row.items() if what in name)
        found.at_most(f"A cap: {what}, worst", worst, limit, unit)
    return found
