"""The definitions, written out slowly. Nothing here imports dkmed.

`D[i, j]` is the cost of serving row i from row j, and `w` holds the rows' weights.
"""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array, eye, hstack, kron
from scipy.spatial.distance import cdist


def costs(X, metric="euclidean", objective="median", centres=None):
    X = np.asarray(X, np.float64)
    Y = X if centres is None else np.asarray(centres, np.float64)
    if metric == "geo":
        D = 6371.0088 * arcs(np.radians(X), np.radians(Y))
    elif metric == "haversine":
        D = arcs(X, Y)
    elif metric == "gower":
        D = gower(X, Y)
    elif metric == "jaccard":
        D = cdist(X != 0, Y != 0, metric)
    else:
        D = cdist(X, Y, {"manhattan": "cityblock"}.get(metric, metric))
    return D**2 if objective == "means" else D


def arcs(X, Y):
    """Vincenty's formula on a sphere, which is accurate at every angle."""
    a, b, turn = X[:, :1], Y[:, 0], X[:, 1:] - Y[:, 1]
    north = np.cos(a) * np.sin(b) - np.sin(a) * np.cos(b) * np.cos(turn)
    along = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(turn)
    return np.arctan2(np.hypot(np.cos(b) * np.sin(turn), north), along)


def gower(X, Y, categorical=()):
    ranges = np.nanmax(X, axis=0) - np.nanmin(X, axis=0)
    gaps = abs(X[:, None] - Y) / np.where(ranges > 0, ranges, 1)
    gaps[..., list(categorical)] = np.sign(gaps[..., list(categorical)])
    return np.nanmean(gaps, axis=2)


def edit_distance(a, b):
    line = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        above, line = line, [i]
        for j, y in enumerate(b):
            line.append(min(above[j] + (x != y), above[j + 1] + 1, line[j] + 1))
    return line[-1]


def cost(D, w, centres):
    return math.fsum(w * D[:, list(centres)].min(axis=1))


def optimum(D, w, k, sites=None):
    choices = np.array(list(combinations(range(D.shape[1]) if sites is None else sites, k)))
    return cost(D, w, choices[(w @ D[:, choices].min(axis=2)).argmin()])


def removal_costs(D, w, centres):
    held = D[:, centres]
    now = held.min(axis=1)
    return np.array(
        [(w * (np.delete(held, j, 1).min(axis=1) - now)).sum() for j in range(len(centres))]
    )


def reverse_greedy(D, w, centres, keep):
    centres = sorted(centres)
    while len(centres) > keep:
        losses = removal_costs(D, w, centres)
        del centres[np.flatnonzero(losses == losses.min())[-1]]
    return centres


def tree(D, w, k, lo=0, hi=None):
    """The at most 2k centres of a node."""
    hi = len(D) if hi is None else hi
    if hi - lo <= 2 * k:
        return list(range(lo, hi))
    middle = (lo + hi) // 2
    children = tree(D, w, k, lo, middle) + tree(D, w, k, middle, hi)
    return reverse_greedy(D[lo:hi], w[lo:hi], children, 2 * k)


def served(D, w, centres):
    return np.bincount(D[:, centres].argmin(axis=1), w, len(centres))


def _constants(stretch):
    alpha = 2 + math.sqrt(3)
    beta = stretch * (alpha - 1) / (alpha - 1 - stretch)
    return alpha, beta, stretch * ((alpha**2 * beta + alpha * beta) / (alpha - 1) + alpha)


def mettu_plaxton_ratio(squared):
    stretch = 2 if squared else 1
    return 2 * stretch * (_constants(stretch)[2] + 1)


def mettu_plaxton(D, w, k, squared=False):
    """The first k points of the online median order."""
    alpha, beta, gamma = _constants(2 if squared else 1)
    twins = (D == 0).argmax(axis=1)
    w = np.bincount(twins, w, len(D))
    free, chosen = sorted(set(twins.tolist())), []

    def value(x, radius):
        return math.fsum(w * np.maximum(0, radius - D[:, x]))

    def isolated(x):
        return D[x, chosen].min() / gamma if chosen else D[x].max()

    while free and len(chosen) < k:
        x = max(free, key=lambda x: value(x, isolated(x)))
        radius = isolated(x)
        while len(children := [y for y in free if D[x, y] <= beta * radius]) > 1:
            radius /= alpha
            values = [value(y, radius) for y in children]
            x = children[values.index(max(values))]
        chosen.append(x)
        free.remove(x)
    return (chosen + [x for x in range(len(D)) if x not in chosen])[:k]


def extract(D, w, centres, k, squared=False):
    """k of the centres, by Mettu-Plaxton on the weights that they serve."""
    order = mettu_plaxton(D[np.ix_(centres, centres)], served(D, w, centres), k, squared)
    return sorted(centres[i] for i in order)


def guha(D, w, k, delta, squared=False):
    n = len(D)
    depth = math.ceil(math.log2(math.log(n / k) / math.log(delta))) if n / k > delta else 0

    def solve(lo, hi, level):
        points, weights = list(range(lo, hi)), w[lo:hi]
        if hi - lo <= k:
            return points, weights
        if level < depth:
            q = math.ceil((n / k) ** (0.5 ** (level + 1)))
            edges = [lo + (hi - lo) * i // q for i in range(q + 1)]
            parts = [solve(edges[i], edges[i + 1], level + 1) for i in range(q)]
            points = [point for centres, _ in parts for point in centres]
            weights = np.concatenate([held for _, held in parts])
        among = D[np.ix_(points, points)]
        chosen = sorted(mettu_plaxton(among, weights, k, squared))
        return [points[i] for i in chosen], served(among, weights, chosen)

    return solve(0, n, 0)[0]


def silhouette(D, w, centres):
    """The weighted mean medoid silhouette. Here D holds plain distances."""
    if len(centres) == 1:
        return 0.0
    first, second = np.sort(D[:, centres], axis=1)[:, :2].T
    return np.average(1 - first / second, weights=w)


def swap_costs(D, w, medoids):
    """Entry [m, j] is the cost with site j in the place of medoid m."""
    table = []
    for m in range(len(medoids)):
        rest = D[:, np.delete(medoids, m)].min(axis=1, initial=np.inf)
        table.append(w @ np.minimum(D, rest[:, None]))
    return np.array(table)


def earnings(D, w, prices):
    return np.minimum(w[:, None] * D - prices[:, None], 0).sum(axis=0)


def dual_bound(D, w, prices, k):
    return prices.sum() + np.sort(earnings(D, w, prices))[:k].sum()


def exact_optimum(D, w, k, fixed=()):
    """By an integer program: x[i, j] serves row i from site j, and y[j] opens that site."""
    n, m = D.shape
    served_once = hstack([kron(eye(n), np.ones((1, m))), csr_array((n, m))])
    only_if_open = hstack([eye(n * m), -kron(np.ones((n, 1)), eye(m))])
    is_site = np.r_[np.zeros(n * m), np.ones(m)]
    rules = [(served_once, 1, 1), (only_if_open, -np.inf, 0), (is_site, k, k)]
    found = milp(
        np.r_[(w[:, None] * np.where(np.inf > D, D, 0)).ravel(), np.zeros(m)],
        constraints=[LinearConstraint(*rule) for rule in rules],
        integrality=is_site,
        bounds=(
            np.isin(np.arange(n * m + m), n * m + np.array(fixed)),
            np.r_[D.ravel() < np.inf, np.ones(m)],
        ),
        options={"mip_rel_gap": 0},
    )
    return cost(D, w, np.flatnonzero(found.x[-m:] > 0.5)) if found.success else np.inf


def squared_dtw(a, b, radius=None, window=None):
    """A series has a line for each step. The longer one may run ahead by the extra steps."""
    n, m = len(a), len(b)
    if window is not None:
        radius = math.floor(Fraction(str(window)) * max(n, m))
    table = {(-1, -1): 0.0}
    for i in range(n):
        for j in range(m):
            if radius is None or -radius - max(n - m, 0) <= j - i <= radius + max(m - n, 0):
                before = [
                    table.get(at, math.inf) for at in [(i - 1, j), (i, j - 1), (i - 1, j - 1)]
                ]
                table[i, j] = float(np.sum((np.float64(a[i]) - b[j]) ** 2)) + min(before)
    return table[n - 1, m - 1]


def msm(a, b, c=1):
    def split_or_merge(new, one, other):
        if one <= new <= other or one >= new >= other:
            return c
        return c + min(abs(new - one), abs(new - other))

    a, b = list(map(float, a)), list(map(float, b))
    table = {(0, 0): abs(a[0] - b[0])}
    for i in range(len(a)):
        for j in range(len(b)):
            ways = [table[i - 1, j - 1] + abs(a[i] - b[j])] if i and j else []
            if i:
                ways.append(table[i - 1, j] + split_or_merge(a[i], a[i - 1], b[j]))
            if j:
                ways.append(table[i, j - 1] + split_or_merge(b[j], a[i], b[j - 1]))
            if ways:
                table[i, j] = min(ways)
    return table[len(a) - 1, len(b) - 1]


def levenshtein(a, b):
    above = list(range(len(b) + 1))
    for i, letter in enumerate(a, 1):
        line = [i]
        for j, other in enumerate(b):
            line.append(min(line[j] + 1, above[j + 1] + 1, above[j] + (letter != other)))
        above = line
    return above[-1]
