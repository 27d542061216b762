"""A sweep beside one fit, and beside a fit for each k."""

import dkmed
from benchmarks import data
from benchmarks.measure import Findings, percent, race

KS = range(2, 51)


def run() -> Findings:
    rows, found = data.real("flights"), Findings()
    dkmed.sweep(rows[:1000], [2, 3])
    (seconds, (swept, *_)), (fit_seconds, _) = race(
        lambda _: dkmed.sweep(rows, KS), lambda _: dkmed.KMedoids(KS[-1]).fit(rows), rounds=7
    )
    own = [dkmed.KMedoids(k).fit(rows).inertia_ for k in KS]
    found.at_most("Sweep of k=2 to 50 on flights / one fit at k=50, time", seconds / fit_seconds, 3)
    found.at_most(
        "Its cost above each k's own fit, worst", max(map(percent, swept.costs, own)), 1, "%"
    )
    return found
