"""Site depots so that people are, on average, as near to one as can be.

Each town weighs as much as its population, distances are kilometres over the Earth, and only the
largest towns may have a depot. The towns are generated.
"""

import argparse

import numpy as np
import pandas as pd

from dkmed import KMedoids

DEPOTS = 12


def make_towns(count):
    random = np.random.default_rng(3)
    regions = random.uniform((45, 0), (51, 20), (40, 2))
    places = random.choice(regions, count) + random.normal(0, (0.45, 0.7), (count, 2))
    population = (1000 * random.lognormal(0, 1.3, count)).round()
    return pd.DataFrame({"lat": places[:, 0], "lon": places[:, 1], "population": population})


def draw(towns, model, path):
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    places = towns[["lon", "lat"]].to_numpy()
    depots = places[model.medoid_indices_]
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2][model.labels_])
    routes = np.stack([places, depots[model.labels_]], axis=1)
    figure = Figure(figsize=(7.2, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(LineCollection(routes, colors=colours, lw=0.3, alpha=0.35, zorder=0))
    axes.scatter(*places.T, s=1 + towns.population / 700, c=colours, lw=0)
    axes.scatter(*depots.T, s=170, marker="*", c="black", edgecolors="white", lw=0.8)
    axes.set_title(f"{DEPOTS} depots for {len(towns):,} towns, weighted by population", size=11)
    axes.set_aspect(1 / np.cos(np.radians(towns.lat.mean())))
    axes.set_axis_off()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2500, help="how many towns")
    parser.add_argument("--plot", metavar="PATH", help="save a map")
    args = parser.parse_args()

    towns = make_towns(args.size)
    sites = towns.population.nlargest(max(len(towns) // 10, DEPOTS))
    model = KMedoids(DEPOTS, metric="geo", certify=True).fit(
        towns[["lat", "lon"]], sample_weight=towns.population, candidates=sites.index
    )

    people = towns.population.sum()
    print(towns.iloc[model.medoid_indices_].assign(serves=model.cluster_weights_).round(2))
    print(f"{people:,.0f} people; a depot needs a town of at least {sites.min():,.0f}.")
    print(f"The mean trip is {model.inertia_ / people:.2f} km.")
    print(f"No choice of sites gets it below {model.lower_bound_ / people:.2f} km.")
    if args.plot:
        draw(towns, model, args.plot)


if __name__ == "__main__":
    main()
