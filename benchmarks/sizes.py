"""Capacities beside the best known costs and spopt, and equal sizes beside k-means-constrained."""

import multiprocessing
import tempfile
import warnings
from pathlib import Path
from statistics import mean, median

import numpy as np
import pulp
import zarr
from scipy.spatial.distance import cdist
from spopt.locate import PMedian

from benchmarks import data
from benchmarks.measure import THREADS, Findings, percent, race, timed
from benchmarks.scale import fit_by_command
from dkmed import KMedoids

SMALL = ("cpmp", "SJC")
PEER_SECONDS, PEER_STEPS = 45, 3  # the caps on spopt, and on k-means-constrained
ROWS, K, MANY_ROWS = 100_000, 100, 10_000_000
SIZED_LIMIT = "2500MB"


def _checked(model, costs, demand, capacities):
    """The cost of its labels, from `costs(medoids)`."""
    sites, labels = model.medoid_indices_, model.labels_
    assert (np.bincount(labels, demand, len(sites)) <= capacities[sites]).all()
    return float(np.take_along_axis(costs(sites), labels[:, None], 1).sum())


def capacitated(case, **options):
    points, capacities, demand, k = data.capacitated(case.name)
    rows, floor = points, np.floor if case.name.startswith("cpmp") else np.asarray
    if floor is np.floor:
        rows, options["metric"] = floor(cdist(points, points)), "precomputed"
    model = KMedoids(k, size_max=capacities[0], **options)
    seconds, _ = timed(lambda: model.fit(rows, demand=demand), pause=0)
    cost = _checked(model, lambda sites: floor(cdist(points, points[sites])), demand, capacities)
    return percent(cost, case.best), -percent(model.lower_bound_ or 0, case.best), seconds


def single_source(case):
    m, n, *numbers = data.location_file("sscflp", case.name)
    m, n = int(m), int(n)
    capacities, openings = np.reshape(numbers[: 2 * m], (m, 2)).T
    demand = np.array(numbers[2 * m : 2 * m + n])
    costs = np.reshape(numbers[2 * m + n :][: m * n], (m, n)).T
    model = KMedoids(None, metric="costs", size_max=capacities, opening_cost=openings)
    seconds, _ = timed(lambda: model.fit(costs, demand=demand), pause=0)
    cost = _checked(model, lambda sites: costs[:, sites], demand, capacities)
    cost += float(openings[model.medoid_indices_].sum())
    return percent(cost, case.best), -percent(model.lower_bound_, case.best), seconds


def _line(name, found):
    gaps, bounds, seconds = zip(*found, strict=True)
    return {
        "set": name,
        "cases": len(gaps),
        "at the best known": sum(gap < 1e-4 for gap in gaps),  # which is given to two places
        "mean % above": mean(gaps),
        "worst": max(gaps),
        "bound, mean % below": mean(bounds),
        "median s": median(seconds),
        "longest s": max(seconds),
    }


def known():
    cases, sited = data.location_cases("cpmp"), data.location_cases("sscflp")
    for case in (cases[0], cases[9], cases[25]):  # compiles
        capacitated(case, effort=0.01)
    single_source(sited[0])
    found = {case.name: capacitated(case) for case in cases}
    return [
        _line("cpmp and SJC", [one for name, one in found.items() if name.startswith(SMALL)]),
        _line("all capacitated p-median", found.values()),
        _line("the same, `certify`", [capacitated(case, certify=True) for case in cases]),
        _line("p3038, `effort=10`", [capacitated(c, effort=10) for c in cases if "3038" in c.name]),
        *(
            _line(
                name, [single_source(case) for case in sited if case.name.startswith(name.lower())]
            )
            for name in ("Holmberg", "Yang")
        ),
    ]


def _by_spopt(name, answer):
    points, capacities, demand, k = data.capacitated(name)
    costs = (np.floor if name.startswith("cpmp") else np.asarray)(cdist(points, points))
    # It weighs each cost by the demand, which these problems do not.
    model = PMedian.from_cost_matrix(
        costs / demand[:, None], demand, k, facility_capacities=capacities
    )
    model.problem.solve(pulp.HiGHS(msg=False, gapRel=0, threads=THREADS, timeLimit=PEER_SECONDS))
    shares = np.array([[part.value() or 0 for part in line] for line in model.cli_assgn_vars])
    answer.value = (shares * costs).sum() if np.allclose(shares.sum(axis=1), 1) else np.nan


def beside_spopt(case):
    context = multiprocessing.get_context("spawn")
    answer = context.Value("d", np.nan)
    peer = context.Process(target=_by_spopt, args=(case.name, answer))
    peer_seconds, _ = timed(lambda: (peer.start(), peer.join(1.5 * PEER_SECONDS), peer.kill()))
    gap, _, seconds = capacitated(case)
    return {
        "case": case.name,
        "dkmed, s": seconds,
        "% above the optimum": gap,
        "spopt, s": peer_seconds,
        "its % above": "no answer" if np.isnan(answer.value) else percent(answer.value, case.best),
    }


def equal(name):
    from k_means_constrained import KMeansConstrained

    rows, size = data.real(name, ROWS), ROWS // K
    peer = KMeansConstrained(K, size, size, n_init=1, max_iter=PEER_STEPS, random_state=0)
    peer_seconds, _ = timed(peer.fit, rows.astype(float))
    theirs = np.unique(cdist(peer.cluster_centers_, rows).argmin(axis=1))
    for objective, power in (("median", 1), ("means", 2)):
        plain, model = (KMedoids(K, objective=objective, equal_sizes=e) for e in (False, True))
        model.fit(rows[:5000])
        (plain_seconds, _), (seconds, _) = race(
            lambda _, m=plain: m.fit(rows), lambda _, m=model: m.fit(rows), rounds=3
        )
        moved = KMedoids(K, objective=objective, equal_sizes=True).fit(rows, fixed=theirs)
        assert {*np.bincount(model.labels_), *np.bincount(moved.labels_)} == {size}
        ours, peers = (
            (
                np.linalg.norm(rows - m.cluster_centers_[m.labels_].astype(float), axis=1) ** power
            ).sum()
            for m in (model, moved)
        )
        yield {
            "set": name,
            "objective": objective,
            "dkmed, s": seconds,
            "time / a plain fit's": seconds / plain_seconds,
            "k-means-constrained, s": peer_seconds,
            "its cost, % above": percent(peers, ours),
        }


def many_rows():
    with tempfile.TemporaryDirectory() as folder:
        rows, path = data.mixture(MANY_ROWS, 24), Path(folder, "rows.zarr")
        zarr.create_array(path, data=rows, chunks=(2**16, 24))
        zarr.create_array(warm_up := Path(folder, "warm-up.zarr"), data=rows[:200_000])
        del rows
        fit_by_command(warm_up, K, SIZED_LIMIT, flags=["--equal-sizes"])
        return [
            fit_by_command(path, K, limit="1GB") | {"case": "plain, limit 1GB"},
            fit_by_command(path, K, SIZED_LIMIT, flags=["--equal-sizes"])
            | {"case": f"equal, limit {SIZED_LIMIT}"},
        ]


def run() -> Findings:
    warnings.simplefilter("ignore")
    plain, sized = many_rows()
    small, every, certified, large, holmberg, yang = table = known()
    chosen = [c for c in data.location_cases("cpmp") if c.name in ("cpmp01", "SJC1", "SJC3a")]
    evened = [row for name in ("glove50", "flights", "cities") for row in equal(name)]
    found = Findings([table, [*map(beside_spopt, chosen)], evened, [plain, sized]])
    found.at_least("cpmp and SJC: optimal", small["at the best known"], 17)
    for row, gap, seconds in ((small, None, 2), (every, 0.15, 5), (large, 0.3, 60)):
        found.at_most(f"{row['set']}: longest", row["longest s"], seconds, " s")
        if gap:
            found.at_most(f"{row['set']}: mean gap", row["mean % above"], gap, "%")
    found.at_most("All: worst gap", every["worst"], 1, "%")
    found.at_most("Holmberg: mean gap", holmberg["mean % above"], 0.1, "%")
    found.at_most("Yang: mean gap", yang["mean % above"], 0.7, "%")
    found.at_most("The bound with `certify`, below", certified["bound, mean % below"], 1.2, "%")
    found.at_most("Equal: time / plain, worst", max(r["time / a plain fit's"] for r in evened), 10)
    found.at_least(
        "The peer's cost above ours", min(r["its cost, % above"] for r in evened), 0, "%"
    )
    found.at_most("Ten million: time / plain", sized["seconds"] / plain["seconds"], 4, "×")
    found.at_most("Its reads", sized["reads"], 6)
    return found
