"""The data sets. Real ones are read from the folder that DKMED_DATA names."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sklearn.neighbors import BallTree

FOLDER = Path(os.environ.get("DKMED_DATA", Path(__file__).parents[2] / "shared" / "data"))
SEVEN = ("letter", "shuttle", "skin", "cities", "flights", "glove50", "fashion_mnist")
FIVE_LARGE = SEVEN[2:]
SKEWED = {
    "Cauchy, d=2": ("tails", 1, 2),
    "t(1.5), d=5": ("tails", 1.5, 5),
    "sorted t(2), d=20": ("tails", 2, 20),
    "lognormal, d=3": ("lognormal", 2, 3),
    "90 far outliers, d=5": ("outliers", 90, 5),
    "400 far outliers, d=10": ("outliers", 400, 10),
    "unequal groups, d=4": ("groups", 60, 4),
}


class Case(NamedTuple):
    name: str
    k: int
    best: float


def real(name: str, n_rows: int | None = None) -> np.ndarray:
    """As float32, which every peer takes; cities are plane points."""
    if name == "mixture":
        return mixture(n_rows or 2_000_000)
    if name == "unit vectors":
        rows = mixture(n_rows or 200_000, 384)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)
    rows = np.load(FOLDER / "real" / f"{'cities_latlon' if name == 'cities' else name}.npy")
    if n_rows:
        rows = rows[np.linspace(0, len(rows) - 1, n_rows).astype(int)]
    return np.ascontiguousarray(rows, np.float32)


def mixture(n_rows: int, n_columns: int = 16) -> np.ndarray:
    """200 overlapping Gaussians: their means are as widely spread as each one's rows."""
    random = np.random.default_rng(0)
    means = random.standard_normal((200, n_columns), np.float32)
    noise = random.standard_normal((n_rows, n_columns), np.float32)
    return means[random.integers(200, size=n_rows)] + noise


def orlib() -> list[tuple[Case, np.ndarray]]:
    lines = [line.split() for line in (FOLDER / "orlib" / "pmedopt.txt").read_text().splitlines()]
    cases = []
    for name, best in (line for line in lines if line and line[0].startswith("pmed")):
        numbers = np.array((FOLDER / "orlib" / f"{name}.txt").read_text().split(), int)
        (size, _, k), *edges = numbers.reshape(-1, 3)
        graph = np.zeros((size, size))
        for a, b, length in edges:  # a repeated edge takes its last length
            graph[a - 1, b - 1] = graph[b - 1, a - 1] = length
        cases.append((Case(name, int(k), float(best)), shortest_path(graph, directed=False)))
    return cases


def plane_points(name: str) -> np.ndarray:
    text = (FOLDER / "tsplib" / f"{name}.tsp").read_text().split("NODE_COORD_SECTION")[1]
    return np.array(text.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:].copy()


def plane_cases(name: str, proven_only: bool) -> list[Case]:
    with open(FOLDER / "tsplib" / "best_known.csv") as file:
        return [
            Case(name, int(row["p"]), float(row["cost"]))
            for row in csv.DictReader(file)
            if row["instance"] == name and (row["proven_optimal"] == "True" or not proven_only)
        ]


def location_cases(problem: str) -> list[Case]:
    with open(FOLDER / "location" / "best_known.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] == problem]
    return [Case(row["instance"], int(row["k"] or 0), float(row["value"])) for row in rows]


def location_file(problem: str, name: str) -> list[float]:
    """Some have a word where the capacities would be."""
    words = (FOLDER / "location" / problem / f"{name}.txt").read_text().split()
    return [np.nan if word.isalpha() else float(word) for word in words]


def capacitated(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The points, their capacities and demands, and k."""
    n, k, *numbers = location_file("cpmp", name)
    table = np.reshape(numbers[: 4 * int(n)], (-1, 4))
    return table[:, :2].copy(), table[:, 2].copy(), table[:, 3].copy(), int(k)


def nearest_km(places: np.ndarray, sites: np.ndarray) -> np.ndarray:
    tree = BallTree(np.radians(sites), metric="haversine")
    return 6371.0088 * tree.query(np.radians(places))[0][:, 0]


def cost(rows: np.ndarray, centres: np.ndarray, floor: bool = False, power: int = 1) -> float:
    """Recomputed by SciPy, for dkmed and its peers alike."""
    step = max(1, 2**23 // max(len(centres), rows.shape[1]))
    nearest = [cdist(rows[lo : lo + step], centres).min(axis=1) for lo in range(0, len(rows), step)]
    distances = np.concatenate(nearest) ** power
    return float((np.floor(distances) if floor else distances).sum())


def skewed(name: str, n_rows: int, seed: int = 0) -> np.ndarray:
    """One of SKEWED, in which a few rows or groups carry most of the cost or of the weight."""
    random = np.random.default_rng(seed)
    kind, number, width = SKEWED[name]
    rows = random.standard_normal((n_rows, width))
    if kind == "tails":  # Student's t, with so many degrees of freedom
        rows /= np.sqrt(random.chisquare(number, (n_rows, 1)) / number)
    elif kind == "lognormal":
        rows = np.exp(number * rows)
    elif kind == "outliers":
        rows[random.choice(n_rows, number, replace=False)] *= 1e4
    else:  # groups whose sizes follow Zipf's law
        shares = 1 / np.arange(1, number + 1) ** 1.5
        groups = random.choice(number, n_rows, p=shares / shares.sum())
        rows += 30 * random.standard_normal((number, width))[groups]
    if name.startswith("sorted"):
        rows = rows[np.argsort(np.linalg.norm(rows, axis=1))]
    return rows.astype(np.float32)
