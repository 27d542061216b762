"""Small location problems with any mix of options, and their optima. Nothing here is dkmed's."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, diags, eye, hstack, kron
from scipy.spatial.distance import cdist


@dataclass
class Problem:
    data: np.ndarray
    distances: np.ndarray  # of each row from each site
    weights: np.ndarray
    options: dict
    arguments: dict = field(default_factory=dict)

    @property
    def openings(self):
        return np.broadcast_to(self.options.get("opening_cost", 0.0), self.distances.shape[1])

    @property
    def counts(self):
        """The least and the most medoids."""
        k = self.options["n_clusters"]
        return (1, k or len(self.sites)) if "opening_cost" in self.options else (k, k)

    @property
    def fixed(self):
        return list(self.arguments.get("fixed", []))

    @property
    def sites(self):
        return sorted({*self.arguments.get("candidates", range(len(self.openings))), *self.fixed})

    @property
    def has_sizes(self):
        return bool({"size_min", "size_max", "equal_sizes"} & {*self.options})

    def charges(self):
        """What each row pays each site, with infinity where it cannot; and if it is left out."""
        reach, objective = self.options.get("max_distance", np.inf), self.options.get("objective")
        paid, left_out = self.distances, reach
        if objective == "means":
            paid, left_out = paid**2, reach**2
        elif objective == "coverage":
            paid, left_out = np.zeros_like(paid), 1.0
        return np.where(self.distances <= reach, paid, np.inf), left_out

    def cost(self, medoids):
        paid, left_out = self.charges()
        least = np.minimum(paid[:, list(medoids)].min(axis=1), left_out)
        live = self.weights > 0
        return self.weights[live] @ least[live] + self.openings[list(medoids)].sum()

    def labels(self, medoids):
        own = self.distances[:, medoids]
        reach = self.options.get("max_distance", 1e300)
        return np.where(own.min(axis=1) <= reach, own.argmin(axis=1), -1)

    @property
    def demands(self):
        return np.broadcast_to(self.arguments.get("demand", 1.0), len(self.weights))

    @property
    def bounds(self):
        m, given = len(self.openings), (("size_min", 0), ("size_max", 1e6))
        return [np.broadcast_to(self.options.get(name, usual), m) for name, usual in given]

    @property
    def rows_are_sites(self):
        return "sites" not in self.arguments and self.options["metric"] != "costs"

    def cost_of_labels(self, medoids, labels):
        """After checking that they keep every rule."""
        (paid, left_out), (least, most), served = self.charges(), self.bounds, labels >= 0
        loads = np.bincount(labels[served], self.demands[served], len(medoids))
        assert (least[medoids] <= loads + 1e-9).all() and (loads <= most[medoids] + 1e-9).all()
        assert not self.options.get("equal_sizes") or np.ptp(loads) <= 1
        assert not self.rows_are_sites or labels[medoids].tolist() == [*range(len(medoids))]
        own = np.where(served, paid[range(len(labels)), np.array(medoids)[labels]], left_out)
        assert own[served].max(initial=0) < np.inf
        live = self.weights > 0
        return self.weights[live] @ own[live] + self.openings[medoids].sum()

    def _size_rules(self):
        """Under equal sizes the last variable is the common size."""
        (n, m), (least, most) = self.distances.shape, self.bounds
        loads = hstack([kron(self.demands[None], eye(m)), 0 * eye(m, n)])

        def rule(per_site, common, low, high):
            terms = hstack(
                [loads, diags(np.broadcast_to(per_site, m) * 1.0), np.full((m, 1), common)]
            )
            return LinearConstraint(terms, low, high)

        yield from (
            rule(-least, 0, 0, np.inf),
            rule(-np.minimum(most, self.demands.sum()), 0, -np.inf, 0),
        )
        if self.options.get("equal_sizes"):
            yield from (rule(-n, -1, -n, np.inf), rule(0, -1, -np.inf, 1))
        if self.rows_are_sites:
            own = eye(n * m, n * m + n).tocsr()[:: m + 1]
            yield LinearConstraint(hstack([own, -eye(m, m + 1)]), 0, 0)

    def by_brute_force(self):
        least, most = self.counts
        choices = (c for k in range(least, most + 1) for c in combinations(self.sites, k))
        return min(self.cost(c) for c in choices if {*self.fixed} <= {*c})

    def by_highs(self):
        """The variables: each pair's share, each row's share left out, and whether a site opens."""
        (paid, left_out), (n, m) = self.charges(), self.distances.shape
        idle = (self.weights == 0) & (not self.has_sizes)
        costs = np.concatenate([paid.ravel(), np.where(idle, 0, left_out), self.openings])
        allowed = np.concatenate([costs[: n * m + n] < np.inf, np.isin(range(m), self.sites)])
        scales = np.concatenate([np.repeat(self.weights, m), self.weights, np.ones(m)])
        is_site = np.arange(len(costs)) >= n * m + n
        rules = [
            LinearConstraint(hstack([kron(eye(n), np.ones((1, m))), eye(n), 0 * eye(n, m)]), 1, 1),
            LinearConstraint(
                hstack([eye(n * m, n * m + n), -kron(np.ones((n, 1)), eye(m))]), -np.inf, 0
            ),
            LinearConstraint(csr_array(is_site[None] * 1.0), *self.counts),
        ]
        forced = np.isin(np.arange(len(costs)) - n * m - n, self.fixed)
        costs, is_whole = np.where(allowed, costs, 0) * scales, is_site
        if self.has_sizes:
            rules = [
                LinearConstraint(hstack([r.A, 0 * eye(len(r.lb), 1)]), r.lb, r.ub) for r in rules
            ]
            rules += self._size_rules()
            costs, forced, allowed = (
                np.append(costs, 0),
                np.append(forced, 0),
                np.append(allowed, n),
            )
            is_whole = np.ones(len(costs))
        found = milp(
            costs, constraints=rules, integrality=is_whole, bounds=Bounds(forced, allowed),
            options={"mip_rel_gap": 0},
        )  # fmt: skip
        return found.fun if found.success else np.inf


def mixed(seed, n, m=None):
    """Rows and sites in the plane, on a grid or as a matrix, under some cap or opening costs."""
    random = np.random.default_rng(seed)

    def sometimes(chance=0.5):
        return random.random() < chance

    rows, on_grid = random.normal(size=(n, 2)) * 3, sometimes(0.3)
    rows[: n // 8] *= 6
    rows = rows.round() if on_grid else rows
    options, arguments = {"metric": "manhattan" if on_grid else "euclidean"}, {}
    sites, form = rows, random.choice(["rows", "sites", "precomputed", "costs"])
    if form in ("sites", "costs"):
        sites = (random.normal(size=(m or n, 2)) * 3).round(0 if on_grid else 9)
    data, distances = rows, cdist(rows, sites, "cityblock" if on_grid else "euclidean")
    if form == "sites":
        arguments["sites"] = sites
    elif form != "rows":
        if form == "costs":
            distances *= random.integers(1, 3, distances.shape)
        if sometimes(0.3):
            distances[(random.random(distances.shape) < 0.15) & (distances > 0)] = np.inf
        data, options["metric"] = distances, str(form)
    weights = random.integers(0, 6, n) + np.eye(n)[0] if sometimes() else np.ones(n)
    options["objective"] = str(random.choice(["median", "means", "coverage"]))
    if options["objective"] == "coverage" or sometimes(0.6):
        options["max_distance"] = float(random.choice([2, 3, 4.5, 7]))
    options["n_clusters"] = k = int(random.integers(1, 5))
    if "max_distance" not in options or sometimes():
        usual = {"median": 1, "means": 4, "coverage": 0.2}[options["objective"]] * weights.sum() / 8
        usual *= random.choice([0, 0.3, 1, 3, 100], p=[0.05, 0.3, 0.3, 0.3, 0.05])
        options["opening_cost"] = usual * (random.lognormal(size=len(sites)) if sometimes() else 1)
        options["n_clusters"] = k if sometimes(0.3) else None
    order = random.permutation(len(sites)).tolist()
    if sometimes(0.3):
        arguments["fixed"] = order[: min(k, 2)]
    if sometimes(0.3):
        arguments["candidates"] = order[1 : 1 + max(5, len(sites) // 2)]
    if sometimes(0.2):
        arguments["init"] = order[1 : 1 + k]
    options |= {"certify": sometimes(0.3), "merge": str(random.choice(["checked", "full"]))}
    return Problem(data, distances, weights, options, arguments)


def sized(seed, n, m=None):
    """The same under sizes, which are often tight and now and then cannot be kept."""
    problem, random = mixed(seed, n, m), np.random.default_rng([seed, 1])
    options, m = problem.options, len(problem.openings)
    if random.random() < 0.5 and options["objective"] != "coverage":
        options.pop("max_distance", None)
    if options["n_clusters"] and random.random() < 0.6:
        options.pop("opening_cost", None)
    kind = random.choice(["equal", "most", "least", "both"], p=[0.2, 0.4, 0.15, 0.25])
    if kind == "equal":
        options["equal_sizes"] = True
        return problem
    if random.random() < 0.6:
        problem.arguments["demand"] = random.integers(0, 9, n) * random.choice([1, 0.25])
    share = problem.demands.sum() / (options["n_clusters"] or 3)
    for name, low, high in (("size_max", 0.97, 1.4), ("size_min", 0.4, 1.02)):
        if kind in ("both", {"size_max": "most", "size_min": "least"}[name]):
            options[name] = share * random.uniform(low, high, m if random.random() < 0.4 else None)
    return problem
