"""Imports run one way and in no circle, and only `metrics/` knows one metric from another."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import dkmed
from dkmed.metrics.table import METRICS
from dkmed.pipeline import fit

PACKAGE = Path(dkmed.__file__).parent
FILES = {".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}

# What each part may import, besides itself and the modules that all may.
EVERYONES = ("errors", "_version", "batches", "kinds", "messages")
ALGORITHMS = (
    "simd",
    "metrics.distance",
    "metrics.points",
    "metrics.space",
    "metrics.tariff",
    "metrics.matrices.lookup",
    "metrics.matrices.ceiling",
)
SHARED = tuple(name for name in FILES if re.fullmatch(r"algorithms\.\w+", name))
MAY_IMPORT = {
    **dict.fromkeys(EVERYONES, ()),
    "storage": (),
    "theory": (),
    "simd": ("storage",),
    "metrics": ("simd",),
    "algorithms.paper": (*ALGORITHMS, *SHARED),
    "algorithms.refine": (*ALGORITHMS, *SHARED, "algorithms.paper"),
    "algorithms.sizes": (*ALGORITHMS, *SHARED, "algorithms.refine"),
    "algorithms": ALGORITHMS,
    "sources.checks": ("storage", "sources"),
    "sources.rows": ("storage", "sources"),
    "sources.names": ("storage", "sources"),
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
        *("metrics.space", "metrics.tariff", "metrics.matrices.ceiling"),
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


def module_of(target):
    """The file behind an imported name."""
    name = target.removeprefix("dkmed").lstrip(".")
    while name and not {name, f"{name}.__init__"} & FILES.keys():
        name = name.rpartition(".")[0]
    return name if name in FILES else f"{name}.__init__".lstrip(".")


def test_no_import_comes_round_again():
    """Not even one inside a function, or for type checking."""
    needs = {
        name: {module_of(target) for target in imports(path) if within(target, "dkmed")} - {name}
        for name, path in FILES.items()
    }
    assert "sources.base" in needs["sources.view"]
    assert len(list(TopologicalSorter(needs).static_order())) == len(FILES)


def test_the_folder_of_stages_holds_only_stages():
    stages = {module.__name__.removeprefix("dkmed.") for module in fit._WHOLE_FIT}
    assert stages == {n for n in FILES if within(n, "pipeline.stages") and "__init__" not in n}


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
