"""Labels reach a store whatever its chunks, and line up with the input."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from support.cases import blobs, stored

from dkmed import KMedoids
from dkmed.algorithms.nodes import Node
from dkmed.pipeline.describe.labels import WriteLabels

ROWS = blobs(300)
MODEL = {"n_clusters": 3}


class Sink:
    def __init__(self, n_rows, chunk_rows):
        self.n_rows, self.chunk_rows, self.written = n_rows, chunk_rows, []

    def write(self, lo, labels):
        hi = lo + len(labels)
        assert lo % self.chunk_rows == 0 and (hi % self.chunk_rows == 0 or hi == self.n_rows)
        assert labels.tolist() == list(range(lo, hi))
        self.written += labels.tolist()


class Numbered:
    def __init__(self, node):
        self.node = node

    def labels(self, medoids):
        return np.arange(*self.node)


@given(st.integers(1, 300), st.integers(1, 70), st.integers(1, 70))
def test_each_chunk_is_written_once_and_whole(n_rows, chunk_rows, block_rows):
    step = WriteLabels(None, Sink(n_rows, chunk_rows))

    def fold(node):
        if node.size <= block_rows:
            return step.on_block(Numbered(node))
        return step.combine(*map(fold, node.children()), node, None)

    assert fold(Node(0, n_rows)).runs == []
    assert sorted(step.sink.written) == list(range(n_rows))


def test_labels_become_a_column_of_a_dask_frame():
    whole = pd.DataFrame(ROWS, columns=list("abcd"))
    kept = (whole.a > -2) & ((whole.index < 43) | (whole.index >= 86))  # one partition is empty
    frame = dd.from_pandas(whole.assign(kept=kept), npartitions=7)
    frame = frame[frame.kept].drop(columns="kept")
    model = KMedoids(**MODEL).fit(frame)
    assert 0 in model.labels_.chunks[0]
    frame["cluster"] = model.labels_
    assert frame.compute().cluster.tolist() == KMedoids(**MODEL).fit(whole[kept]).labels_.tolist()


def test_lazy_results_have_the_row_chunks_of_the_input(tmp_path):
    plain = KMedoids(**MODEL).fit(ROWS)
    for data, chunks in (
        (da.from_array(ROWS, ((10, 200, 90), 2)), (10, 200, 90)),
        (stored(tmp_path / "rows.zarr", ROWS, 130), (130, 130, 40)),
    ):
        model = KMedoids(**MODEL).fit(data)
        for lazy, wanted in (
            (model.labels_, plain.labels_),
            (model.predict(data), plain.labels_),
            (model.transform(data), plain.transform(ROWS)),
        ):
            assert lazy.chunks[0] == chunks
            np.testing.assert_array_equal(lazy.compute(), wanted)
