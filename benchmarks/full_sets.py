"""The whole sets, beside the k-medoids methods that can take them."""

from pathlib import Path
from statistics import geometric_mean

from matplotlib.figure import Figure

from benchmarks import data, peers
from benchmarks.measure import Findings, percent, race
from dkmed import KMedoids

PLOT = Path(__file__).parents[1] / "docs" / "images" / "cost-time.png"
PEERS = ("OneBatchPAM", "sampled FasterPAM")


def _compare(name, rows, k):
    sample = data.real(name, 12_000)

    def on_sample(seed):
        return sample[peers.fasterpam(peers.distances(sample, sample), k, seed)]

    (seconds, centres), *others = race(
        lambda _: KMedoids(k).fit(rows).cluster_centers_,
        lambda seed: rows[peers.one_batch_pam(rows, k, seed)],
        on_sample,
        rounds=3,
    )
    row, cost = {"set": name, "k": k, "dkmed, s": seconds}, data.cost(rows, centres[0])
    for peer, (peer_seconds, found) in zip(PEERS, others, strict=True):
        row |= {
            f"{peer}, s": peer_seconds,
            f"{peer}, % above": percent(data.cost(rows, found[0]), cost),
        }
    return row


def _plot(table):
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.scatter(
        [row["dkmed, s"] for row in table], [0] * len(table), marker="*", s=140, label="dkmed"
    )
    for peer, marker in zip(PEERS, "os", strict=True):
        times, costs = ([row[f"{peer}, {unit}"] for row in table] for unit in ("s", "% above"))
        axes.scatter(times, costs, marker=marker, label=peer)
    axes.set(xscale="log", xlabel="seconds", ylabel="cost, % above dkmed's")
    axes.set_title("The five large sets at k=100, one point for each set")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PLOT, dpi=110)


def run() -> Findings:
    table = [_compare(name, data.real(name), k) for name in data.SEVEN[1:] for k in (10, 100)]
    found = Findings([table])
    large = [row for row in table if row["k"] == 100 and row["set"] in data.FIVE_LARGE]
    _plot(large)
    for peer in PEERS:
        found.at_least(
            f"{peer}'s cost above dkmed's, least", min(r[f"{peer}, % above"] for r in table), 0, "%"
        )
    speed = geometric_mean(row["OneBatchPAM, s"] / row["dkmed, s"] for row in large)
    found.at_least("Faster than OneBatchPAM, five sets, k=100, geometric mean", speed, 3, "×")
    return found
