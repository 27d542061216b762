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
    ratio, worst = seconds / fit_seconds, max(map(percent, swept.costs, own))
    found.tables.append(
        [
            {
                "seconds": seconds,
                "time / a fit's at k=50": ratio,
                "cost, % above each k's own fit, worst": worst,
            }
        ]
    )
    found.at_most("Sweep of k=2 to 50 on flights / one fit at k=50, time", ratio, 3)
    found.at_most("Its cost above each k's own fit, worst", worst, 1, "%")
    return found
