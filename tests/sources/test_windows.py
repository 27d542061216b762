"""A remote file that is read through windows gives its own bytes, however it is asked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.server import Server

from dkmed.storage import Location, Stretches, peek, windows

BYTES = np.random.default_rng(0).bytes(5000)
PLACES = st.integers(0, len(BYTES))


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("served")).joinpath("file").write_bytes(BYTES)
    with Server(folder) as server, pytest.MonkeyPatch.context() as patch:
        for name in ("_FIRST_BYTES", "_LEAST_BYTES", "REQUEST_BYTES"):
            patch.setattr(windows, name, 100)
        patch.setattr(windows, "WINDOW_BYTES", 1000)
        yield server, Stretches(peek([Location(f"{server.url}/file")])[0])


@given(st.sets(PLACES, max_size=8), st.lists(st.tuples(PLACES, st.integers(0, 900)), max_size=8))
def test_any_order_of_reads(remote, edges, reads):
    edges = sorted(edges)
    with remote[1].open(list(zip(edges[::2], edges[1::2], strict=False))) as stream:
        for start, size in reads:
            stream.seek(start)
            assert stream.read(size) == BYTES[start : start + size]


def test_stretches_that_are_read_side_by_side_are_fetched_once(remote):
    server, stretches = remote
    before = server.sent.total()
    with stretches.open([(0, 2000), (3000, 5000)]) as stream:
        for start in (lo + side for lo in range(0, 2000, 50) for side in (0, 3000)):
            stream.seek(start)
            assert stream.read(50) == BYTES[start : start + 50]
    assert 4000 <= server.sent.total() - before < 6000  # with the checks that it has not changed
