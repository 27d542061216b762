"""DTW with a 10% band, beside dtaidistance's matrix with FasterPAM, and aeon's CLARA."""

from importlib.util import find_spec
from statistics import geometric_mean, mean

import numpy as np
from dtaidistance import dtw, dtw_ndim
from scipy.spatial.distance import squareform

from benchmarks import data, peers
from benchmarks.measure import Findings, cpu_timed, percent, race, timed
from dkmed import KMedoids

# As many series of each set as dtaidistance takes about 15 seconds for.
SIZES = {"Crop": 5000, "ElectricDevices": 2500, "FordA": 500, "AllGestureWiimoteX": 1000}
# Likewise for aeon's CLARA, which refuses unequal lengths.
CLARA_SIZES = {"Crop": 5000, "ElectricDevices": 5000, "FordA": 1000}
_KERNEL_CELLS = 2e8  # a second of the peer's time
_PEER_ROWS = 100


class Job:
    def __init__(self, name: str, share: float):
        with np.load(data.FOLDER / "series" / f"ucr_{name}.npz") as stored:
            rows, self.k = stored["X"], len(np.unique(stored["y"]))
        self.name, self.rows = name, _spread(rows, int(share * len(rows)))
        self.sample = _spread(self.rows, int(share * SIZES[name]))
        self.radius = int((~np.isnan(rows)).sum(axis=1).max()) // 10

    def model(self, k=None, **options):
        return KMedoids(k or self.k, metric="dtw", metric_params={"radius": self.radius}, **options)

    def peer(self, rows, **options):
        """The distances above the diagonal. Pruning would make some of them infinite."""
        series = rows.astype(np.float64)
        if np.isnan(series).any():
            series = [steps[~np.isnan(steps)] for steps in series]
        options |= {"window": self.radius + 1, "use_pruning": False, "compact": True}
        return np.asarray(dtw.distance_matrix_fast(series, **options))

    def between(self, medoids, rows, parallel=True):
        k, both = len(medoids), np.concatenate([medoids, rows])
        return self.peer(both, block=((0, k), (k, len(both))), parallel=parallel).reshape(k, -1).T

    def cost(self, medoids, rows, power=1):
        """By the peer's distances."""
        return (self.between(medoids, rows).min(axis=1) ** power).sum()


def _spread(rows, count):
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def _difference(found, expected):
    return 1e6 * float(np.max(abs(found - expected) / (expected + 1e-30)))


def _kernel(job):
    sites, lengths = job.sample[:48], (~np.isnan(job.rows)).sum(axis=1)
    model = job.model(len(sites), n_jobs=1).fit(sites)
    model.transform(sites)  # compile

    def cells(count):
        """In the bands of the first rows with all sites: the table, less two corners."""
        n, m = lengths[:count, None], (~np.isnan(sites)).sum(axis=1)
        corner = np.maximum(np.minimum(n, m) - job.radius - 1, 0)
        return (n * m - corner * (corner + 1)).sum()

    few = min(len(job.rows), int(_KERNEL_CELLS / cells(16) * 16))
    ours, found = cpu_timed(lambda: model.transform(job.rows))
    theirs, expected = cpu_timed(lambda: job.between(sites, job.rows[:few], parallel=False))
    our_rate, their_rate = cells(len(job.rows)) / ours, cells(few) / theirs
    return {
        "set": job.name,
        "radius": job.radius,
        "dkmed, G cells/s": our_rate / 1e9,
        "dtaidistance, G cells/s": their_rate / 1e9,
        "times faster": our_rate / their_rate,
        "largest difference, ppm": _difference(found[:few], expected),
    }


def _compare(job):
    """A line for the sample, and one for the whole set, to which the sample's medoids are put."""
    made, matrix = timed(lambda: squareform(job.peer(job.sample).astype(np.float32)))
    (seconds, ours), (swapping, theirs) = race(
        lambda _: job.model().fit(job.sample).medoid_indices_,
        lambda seed: peers.fasterpam(matrix, job.k, seed),
        rounds=3,
    )
    cost, *peer_costs = (matrix[m].min(axis=0).sum(dtype=float) for m in (ours[0], *theirs))
    sample = {
        "set": job.name,
        "series": len(job.sample),
        "k": job.k,
        "dkmed, s": seconds,
        "matrix and FasterPAM, s": made + swapping,
        "times faster": (made + swapping) / seconds,
        "cost, % above FasterPAM": percent(cost, mean(peer_costs)),
    }
    seconds, model = timed(lambda: job.model().fit(job.rows))
    labelling, peer_cost = timed(lambda: job.cost(job.sample[theirs[0]], job.rows))
    whole = {
        "whole set": job.name,
        "series": len(job.rows),
        "dkmed, s": seconds,
        "sampled FasterPAM, s": made + swapping + labelling,
        "its cost, % above": percent(
            peer_cost, job.cost(job.rows[model.medoid_indices_], job.rows)
        ),
    }
    return sample, whole


def _clara(job, share):
    """aeon sums squares, so dkmed does too."""
    from aeon.clustering import TimeSeriesCLARA

    def clara(rows, k):
        band = {"window": (job.radius + 0.5) / rows.shape[1]}
        model = TimeSeriesCLARA(k, distance="dtw", distance_params=band, random_state=0)
        return model.fit(rows.astype(np.float64)).cluster_centers_[:, 0]

    rows = _spread(job.rows, int(share * CLARA_SIZES[job.name]))
    clara(rows[:9], 2)  # compile
    seconds, model = timed(lambda: job.model(objective="means").fit(rows))
    peer_seconds, medoids = timed(lambda: clara(rows, job.k))
    costs = (job.cost(found, rows, power=2) for found in (medoids, model.cluster_centers_))
    return {
        "set, squared costs": job.name,
        "series": len(rows),
        "dkmed, s": seconds,
        "aeon's CLARA, s": peer_seconds,
        "its cost, % above": percent(*costs),
    }


def _beside(name, model, rows, peer):
    """Costs to 32 sites. The peer takes a list of rows and one of sites."""
    sites, few = rows[:32], rows[:_PEER_ROWS]
    model.set_params(n_clusters=len(sites), n_jobs=1).fit(sites).transform(sites)
    peer(sites[:2], sites[:2])  # both have compiled
    ours, found = cpu_timed(lambda: model.transform(rows))
    theirs, expected = cpu_timed(lambda: np.array(peer(few, sites)))
    return {
        "other distances": name,
        "times faster": theirs / len(few) / (ours / len(rows)),
        "largest difference, ppm": _difference(found[: len(few)], expected),
    }


def _channels(job):
    """Each four series in turn, as the channels of one."""
    cube = job.rows[: len(job.rows) // 4 * 4].reshape(-1, 4, job.rows.shape[1]).swapaxes(1, 2)

    def peer(rows, sites):
        both, k = np.concatenate([sites, rows], dtype=np.float64).copy(), len(sites)
        options = {"block": ((0, k), (k, len(both))), "compact": True, "parallel": False}
        found = dtw_ndim.distance_matrix_fast(both, window=job.radius + 1, **options)
        return np.reshape(found, (k, -1)).T

    model = KMedoids(metric="dtw", metric_params={"radius": job.radius, "channel_axis": 2})
    return _beside(f"DTW on {job.name} in 4 channels; dtaidistance", model, cube, peer)


def _msm(job):
    from aeon.distances import msm_pairwise_distance

    rows = [steps[~np.isnan(steps)].astype(np.float64) for steps in job.sample]
    name = f"MSM on {job.name}; aeon"
    return _beside(name, KMedoids(metric="msm"), rows, msm_pairwise_distance)


def _compile():
    """Small and large fits take different paths, and so do unequal lengths."""
    rows = np.random.default_rng(0).random((3000, 40), np.float32)
    rows[::2, 30:] = np.nan
    for objective in ("median", "means"):
        for count in (100, len(rows)):
            KMedoids(3, metric="dtw", objective=objective).fit(rows[:count])


def run(share: float = 1.0) -> Findings:
    _compile()
    jobs = [Job(name, share) for name in SIZES]
    kernels = [_kernel(job) for job in jobs]
    samples, wholes = zip(*map(_compare, jobs), strict=True)
    others = [_channels(jobs[0])]
    found = Findings([list(samples), list(wholes), kernels, others])
    if find_spec("aeon"):
        others += [_msm(jobs[0]), _msm(jobs[-1])]
        found.tables.append([_clara(job, share) for job in jobs if job.name in CLARA_SIZES])
    else:
        print("Skipped MSM and CLARA: run pip install --no-deps aeon.")
    for table, what, least in ((samples, "matrix and FasterPAM", 15), (kernels, "kernel", 25)):
        speed = geometric_mean(row["times faster"] for row in table)
        found.at_least(f"Faster than dtaidistance's {what}, geometric mean", speed, least, "×")
    gap = max(row["cost, % above FasterPAM"] for row in samples)
    found.at_most("Cost above FasterPAM, worst case", gap, 0.1, "%")
    difference = max(row["largest difference, ppm"] for row in (*kernels, *others))
    found.at_most("Difference from the peers' values", difference, 10, " ppm")
    return found
