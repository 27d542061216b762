"""The result depends on the values and the algorithm's options, and on nothing else."""

import json

import dask.array as da
import numpy as np
import pytest
import zarr
from support.cases import CASES, case, expected, fit_bits, stored
from support.inside import outline_of, streaming
from support.processes import output_of
from support.spy import names, watching

from dkmed.runtime import graphs as graphs_module
from dkmed.runtime.executor import Threads


def npy(path, values):
    np.save(path.with_suffix(".npy"), values)
    return path.with_suffix(".npy")


def sharded(path, values):
    rows, tail = len(values) // 20, values.shape[1:]
    return stored(path, values, rows, shards=(4 * rows, *tail))


CONTAINERS = {
    "fortran": lambda path, v: np.asfortranarray(v),
    "npy": npy,
    "big-endian npy": lambda path, v: npy(path, v.astype(v.dtype.newbyteorder(">"))),
    "dask": lambda path, v: da.from_array(v, (len(v) // 7, 3)[: v.ndim]),
    "zarr path": lambda path, v: stored(path, v, len(v) // 11),
    "zarr 2 object": lambda path, v: zarr.open(
        stored(path, v, len(v) // 3, zarr_format=2), mode="r"
    ),
    "zarr url, one chunk": lambda path, v: "file://" + stored(path, v, len(v)),
    "zarr by column": lambda path, v: stored(path, v, 0, chunks=(len(v) // 2, 1)[: v.ndim]),
    "zarr shards": sharded,
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("name", CASES)
def test_containers(name, container, tmp_path):
    rows, weights, options = case(name)
    put = CONTAINERS[container]
    given = put(tmp_path / "rows.zarr", rows), put(tmp_path / "weights.zarr", weights)
    assert fit_bits(*given, **options, n_jobs=2) == expected(name)
    with streaming():
        assert fit_bits(*given, **options, n_jobs=2) == expected(name)


def test_the_large_case_runs_the_passes_of_large_data():
    rows, weights, options = case("large")
    with watching() as seen:
        fit_bits(rows, weights, **options)
    assert {"Draw", "Apply", "Cost"} <= set(names(seen))


@pytest.mark.parametrize("name", CASES)
def test_the_least_memory_limit(name):
    rows, weights, options = case(name)
    least = outline_of(rows, weights, **options)["least_memory_limit"]
    assert fit_bits(rows, weights, **options, n_jobs=2, memory_limit=least) == expected(name)


@pytest.mark.parametrize("name", ["small", "full"])
def test_many_graphs_for_a_pass(name, monkeypatch):
    rows, weights, options = case(name)
    graphs, compute = [], Threads.compute
    monkeypatch.setattr(Threads, "compute", lambda *given: graphs.append(1) or compute(*given))
    fit_bits(rows, weights, **options, n_jobs=2)
    usual = len(graphs)
    monkeypatch.setattr(graphs_module, "_TASKS_PER_THREAD", 1)
    assert fit_bits(rows, weights, **options, n_jobs=2) == expected(name)
    assert len(graphs) - usual > usual


def test_a_cpu_without_vector_extensions():
    script = (
        "import json; from support.cases import CASES, expected; "
        "print(json.dumps([expected(name) for name in CASES]))"
    )
    found = output_of("-c", script, env={"NUMBA_CPU_NAME": "generic"})
    assert json.loads(found) == [expected(name) for name in CASES]
