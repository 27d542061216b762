"""Siting facilities: beside brute force and spopt, with separate sites, and past the memory."""

import tempfile
from itertools import combinations
from pathlib import Path
from statistics import geometric_mean, mean

import numpy as np
import pandas as pd
import pulp
import zarr
from scipy.spatial.distance import cdist
from spopt.locate import PMedian

from benchmarks import data
from benchmarks.measure import THREADS, Findings, percent, race, timed
from benchmarks.scale import fit_by_command
from dkmed import KMedoids

# Clients, sites, k, and how the clients lie.
CASES = (
    (100, 20, 5, "even"), (200, 50, 10, "ties"), (500, 100, 20, "even"), (500, 100, 8, "towns"),
    (1000, 100, 30, "ties"),
)  # fmt: skip
CLIENTS, SITES, CHUNK_ROWS = 2_000_000, 500, 4096


def _misses_on_stores():
    pairs = pd.read_csv(data.FOLDER / "csv" / "sf_stores.csv")
    costs = pairs.pivot(index="DestinationName", columns="name", values="distance").to_numpy()
    demand = pairs.groupby("DestinationName").demand.first().to_numpy()
    sites, misses = range(costs.shape[1]), 0
    for k in range(1, len(sites) + 1):
        totals = {some: demand @ costs[:, some].min(axis=1) for some in combinations(sites, k)}
        for fixed in [[], *([site] for site in sites)]:
            best = min(cost for some, cost in totals.items() if set(fixed) <= set(some))
            model = KMedoids(k, metric="costs").fit(costs, sample_weight=demand, fixed=fixed)
            misses += totals[tuple(model.medoid_indices_)] > best * (1 + 1e-12)
    return int(misses)


def _places(random, count, layout):
    if layout != "towns":
        return random.random((count, 2)) * 100
    towns = np.random.default_rng(0).random((30, 2)) * 100
    return towns[random.zipf(1.5, count) % len(towns)] + 4 * random.standard_normal((count, 2))


def _beside_spopt(n_clients, n_sites, k, layout):
    random = np.random.default_rng(n_clients + k)
    costs = cdist(_places(random, n_clients, layout), _places(random, n_sites, "even"))
    costs *= random.uniform(1, 1.4, costs.shape)  # roads are not straight
    costs, demand = costs.round(-1) if layout == "ties" else costs, random.lognormal(size=n_clients)

    def solve():
        model = PMedian.from_cost_matrix(costs, demand, p_facilities=k)
        model.solve(pulp.HiGHS(msg=False, gapRel=0, threads=THREADS), results=False)
        return [j for j, site in enumerate(model.fac_vars) if site.value() > 0.5]

    def fit(**options):
        return KMedoids(k, metric="costs", **options).fit(costs, sample_weight=demand)

    (_, (plain, *_)), (seconds, (model, *_)) = race(lambda _: fit(), lambda _: fit(certify=True))
    peer_seconds, chosen = timed(solve)
    optimum, ours, default = (
        demand @ costs[:, sites].min(axis=1)
        for sites in (chosen, model.medoid_indices_, plain.medoid_indices_)
    )
    return {
        "clients × sites": f"{n_clients:,} × {n_sites}, {layout}",
        "k": k,
        "certify, s": seconds,
        "spopt, s": peer_seconds,
        "times faster": peer_seconds / seconds,
        "default, % above": percent(default, optimum),
        "certify, % above": percent(ours, optimum),
        "bound, % below": -percent(model.lower_bound_, optimum),
    }


def _cities():
    places = np.load(data.FOLDER / "real" / "cities_latlon.npy")
    people = np.load(data.FOLDER / "real" / "cities_population.npy")
    sites, model = places[np.argsort(-people, kind="stable")[:2000]], KMedoids(100, metric="geo")
    (plain, costs), (sited, sited_costs) = race(
        lambda _: model.fit(places, sample_weight=people).inertia_,
        lambda _: model.fit(places, sample_weight=people, sites=sites).inertia_,
    )
    return {
        "cities by population, k=100, s": plain,
        "with the 2,000 largest as sites, s": sited,
        "ratio": sited / plain,
        "cost, % above": percent(sited_costs[0], costs[0]),
    }


def _past_the_memory():
    random = np.random.default_rng(0)
    sites = _places(random, SITES, "even")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "costs.zarr")
        array = zarr.create_array(
            path, shape=(CLIENTS, SITES), chunks=(CHUNK_ROWS, SITES), dtype="f4"
        )
        for lo in range(0, CLIENTS, 8 * CHUNK_ROWS):
            clients = _places(random, min(8 * CHUNK_ROWS, CLIENTS - lo), "towns")
            array[lo : lo + len(clients)] = cdist(clients, sites)
        zarr.create_array(warm_up := Path(folder, "warm-up.zarr"), data=array[:40_000])
        fit_by_command(warm_up, 50, metric="costs")
        return fit_by_command(path, 50, metric="costs")


def run() -> Findings:
    misses, cities, large = _misses_on_stores(), _cities(), _past_the_memory()
    found = Findings([table := [_beside_spopt(*case) for case in CASES], [cities], [large]])
    found.at_most("Stores: fits above the optimum, of every k and fixed store", misses, 0)
    gap, speed = (
        mean(row["certify, % above"] for row in table),
        geometric_mean(row["times faster"] for row in table),
    )
    found.at_most("`certify`: mean gap to the optimum", gap, 0.02, "%")
    found.at_least("Faster than spopt, geometric mean", speed, 100, "×")
    found.at_most("Time with sites / without", cities["ratio"], 3, "×")
    found.at_most("Peak memory on the large matrix", large["peak MB"], 1000, " MB")
    return found
