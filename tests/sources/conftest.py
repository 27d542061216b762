import pickle

import dask.threaded
import numpy as np
import pytest
from support.server import Server

from dkmed.sources.view import dense
from dkmed.storage import retries


@pytest.fixture
def read():
    """All rows of a source. On the way, each route to them must give the same values."""

    def read_all(source):
        source, n = dense(source), source.n_rows
        rows = source.reader(0, n).read(0, n)
        assert (rows.shape, rows.dtype) == ((n, source.n_columns), source.dtype)
        lo, middle = n // 5, n // 2
        part = dask.threaded.get(source.graph(("rows", 0), lo, n), ("rows", 0))
        for opened in (source, part, pickle.loads(pickle.dumps(part))):
            reader = opened.reader(lo, n)
            steps = [reader.read(lo, middle), reader.read(middle, middle), reader.read(middle, n)]
            np.testing.assert_array_equal(np.concatenate(steps), rows[lo:])
        for row in {0, middle, n - 1} if n else ():
            first, end = source.chunk_around(row)
            assert 0 <= first <= row < end <= n
            assert source.chunk_around(first) == source.chunk_around(end - 1) == (first, end)
        return rows

    return read_all


@pytest.fixture
def web(tmp_path, monkeypatch):
    """A server of `tmp_path`, whose failures are retried at once."""
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    with Server(tmp_path) as server:
        yield server


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
