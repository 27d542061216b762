"""Imports run one way, and only `metrics/` knows one metric from another."""

import ast
import re
from pathlib import Path

import pytest

import dkmed
from dkmed.metrics.table import METRICS

PACKAGE = Path(dkmed.__file__).parent
FILES = {".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}

# What each part may import, besides itself and the three modules that all may.
EVERYONES = ("errors", "_version", "batches")
ALGORITHMS = (
    "simd",
    "metrics.base",
    "metrics.points",
    "metrics.space",
    "metrics.matrices.lookup",
    "metrics.matrices.ceiling",
)
SHARED = tuple(name for name in FILES if re.fullmatch(r"algorithms\.\w+", name))
MAY_IMPORT = {
    "errors": (),
    "_version": (),
    "batches": (),
    "storage": (),
    "theory": (),
    "simd": (),
    "metrics": ("simd",),
    "algorithms.paper": (*ALGORITHMS, *SHARED),
    "algorithms.refine": (*ALGORITHMS, *SHARED, "algorithms.paper"),
    "algorithms": ALGORITHMS,
    "sources": ("storage",),
    "results": ("storage", "sources"),
    "options": ("metrics.base", "metrics.table"),
    "runtime": (
        "options",
        "storage",
        "sources",
        "metrics.base",
        "metrics.points",
        "simd.cache",
        *SHARED,
    ),
    "pipeline": (
        *("options", "storage", "sources", "results", "runtime", "algorithms"),
        *("metrics.base", "metrics.points", "metrics.scaling", "metrics.table"),
        *("metrics.space", "metrics.matrices.ceiling"),
    ),
}
NO_DASK = ("batches", "simd", "metrics", "algorithms", "theory")


def within(name, *parts):
    return any(name == part or name.startswith(f"{part}.") for part in parts)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(name):
    return next((part for part in MAY_IMPORT if within(name, part)), None)


def test_imports_run_one_way():
    wrong = []
    for name, path in FILES.items():
        if part := part_of(name):
            for target in (
                t.removeprefix("dkmed.") for t in imports(path) if t.startswith("dkmed.")
            ):
                if part_of(target) != part and not within(target, *EVERYONES, *MAY_IMPORT[part]):
                    wrong.append((name, target))
    assert not wrong
    on_top = {name.partition(".")[0] for name in FILES if not part_of(name)}
    assert on_top == {"__init__", "__main__", "cli", "estimator", "precompile", "selection"}


def test_the_algorithms_need_neither_dask_nor_zarr():
    used = {t for name, path in FILES.items() if within(name, *NO_DASK) for t in imports(path)}
    assert not [target for target in used if within(target, "dask", "distributed", "zarr")]


@pytest.mark.parametrize("part", ["pipeline", "runtime", "algorithms", "options", "estimator"])
def test_no_metric_is_named_outside_its_own_module(part):
    named = [
        (name, node.value)
        for name, path in FILES.items()
        if within(name, part)
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value in METRICS
    ]
    assert named == [("estimator", "euclidean")] * (part == "estimator")  # its default
