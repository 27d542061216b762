"""Split customers into compact sales territories, each with about the same sales.

Each territory's medoid is the customer at which its seller would best be based. The customers are
generated.
"""

import argparse

import numpy as np
import pandas as pd

from dkmed import KMedoids

SELLERS, LEEWAY = 8, 0.03


def make_customers(count):
    random = np.random.default_rng(5)
    cities = random.uniform((47, 6), (54, 14), (15, 2))
    homes = cities[random.zipf(1.6, count) % len(cities)] + random.normal(0, 0.45, (count, 2))
    sales = (1000 * random.lognormal(0, 0.8, count)).round()
    return pd.DataFrame({"lat": homes[:, 0], "lon": homes[:, 1], "sales": sales})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=2000, help="how many customers")
    parser.add_argument("--report", metavar="PAGE.html", help="save a report with a map")
    args = parser.parse_args()

    customers = make_customers(args.size)
    share = customers.sales.sum() / SELLERS
    fair = {"size_min": (1 - LEEWAY) * share, "size_max": (1 + LEEWAY) * share}
    for name, sizes in (("By distance alone", {}), ("With fair shares", fair)):
        model = KMedoids(SELLERS, metric="geo", **sizes).fit(customers, demand="sales")
        shares = 100 * model.cluster_loads_ / share
        print(
            f"{name}: from {shares.min():.1f} to {shares.max():.1f}% of an even share, "
            f"and a mean trip of {model.inertia_ / len(customers):.1f} km."
        )
    print(model.summary()[["medoid", "rows", "load", "spread", "displaced"]].round(1))
    if args.report:
        model.report(args.report)


if __name__ == "__main__":
    main()
