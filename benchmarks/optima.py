"""Cost and bound on cases whose optimum is known."""

from statistics import mean

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import data, peers
from benchmarks.measure import Findings, percent, timed
from dkmed import KMedoids

SEEDS = 3


def _solve(case, matrix):
    def gap(medoids):
        return percent(matrix[:, medoids].min(axis=1).sum(dtype=float), case.best)

    default = KMedoids(case.k, metric="precomputed").fit(matrix)
    seconds, proof = timed(lambda: KMedoids(case.k, metric="precomputed", certify=True).fit(matrix))
    assert proof.lower_bound_ <= case.best, case
    return {
        "FasterPAM, % above": mean(gap(peers.fasterpam(matrix, case.k, s)) for s in range(SEEDS)),
        "default, % above": gap(default.medoid_indices_),
        "certify, % above": gap(proof.medoid_indices_),
        "bound, % below": -percent(proof.lower_bound_, case.best),
        "certify, s": seconds,
    }


def _means(name, results):
    optimal = sum(result["certify, % above"] < 1e-9 for result in results)
    lost = sum(r["default, % above"] > r["FasterPAM, % above"] + 1e-9 for r in results)
    means = {key: mean(result[key] for result in results) for key in results[0]}
    return {
        "set": name,
        "cases": len(results),
        **means,
        "optimal with certify": optimal,
        "default loses": lost,
    }


def run() -> Findings:
    found, plane = Findings(), []
    table = [graphs := _means("OR-Library", [_solve(*case) for case in data.orlib()])]
    for name in ("rl1304", "fl1400", "pcb3038", "rl5934"):
        points = data.plane_points(name)
        matrix = np.floor(cdist(points, points)).astype(np.float32)
        results = [_solve(case, matrix) for case in data.plane_cases(name, proven_only=True)]
        table.append(_means(name, results))
        plane += results
    found.tables.append(table)
    found.at_least(
        "OR-Library, `certify`: cases at the optimum", graphs["optimal with certify"], 34
    )
    for row, gap, bound in ((graphs, 0.03, 0.3), (_means("TSPLIB", plane), 0.2, 0.5)):
        name = row["set"]
        found.at_most(f"{name}, `certify`: mean gap", row["certify, % above"], gap, "%")
        found.at_most(
            f"{name}, `certify`: bound below the optimum", row["bound, % below"], bound, "%"
        )
        peer = round(row["FasterPAM, % above"], 2)
        found.at_most(
            f"{name}, default: mean gap, against FasterPAM's", row["default, % above"], peer, "%"
        )

    table = []
    for name in ("usa13509", "sw24978"):
        points, gaps, times = data.plane_points(name), [], []
        for case in data.plane_cases(name, proven_only=False):
            if case.k <= 5000:
                seconds, model = timed(lambda k=case.k, points=points: KMedoids(k).fit(points))
                gaps.append(
                    percent(data.cost(points, model.cluster_centers_, floor=True), case.best)
                )
                times.append(seconds)
        table.append(
            {
                "set": name,
                "cases": len(gaps),
                "mean % above": mean(gaps),
                "worst": max(gaps),
                "longest, s": max(times),
            }
        )
    found.tables.append(table)
    found.at_most("usa13509, sw24978 to k=5,000: worst gap", max(r["worst"] for r in table), 1, "%")
    return found
