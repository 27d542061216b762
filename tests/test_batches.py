"""Both forms of batch do what a list of rows does."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkmed import batches
from dkmed.batches import Ragged


def ragged(rows):
    return Ragged.of([len(row) for row in rows], np.array([x for row in rows for x in row], ">i2"))


def listed(batch):
    return [
        batch.entries[lo:hi].tolist()
        for lo, hi in zip(batch.starts, batch.starts[1:], strict=False)
    ]


@given(st.lists(st.lists(st.integers(-9, 9), max_size=4), min_size=1, max_size=8), st.data())
def test_ragged_rows(rows, data):
    batch, count = ragged(rows), len(rows)
    picks = data.draw(st.lists(st.integers(0, count - 1), max_size=9))
    cut, mask = data.draw(st.slices(count)), np.arange(count) % 2 == 0
    assert listed(batch[np.array(picks, int)]) == [rows[i] for i in picks]
    assert listed(batch[cut]) == rows[cut]
    assert listed(batch[mask]) == rows[::2]
    assert listed(batches.join([batch[cut], batch[:0], batch])) == rows[cut] + rows
    assert (len(batch), batch.nbytes) == (count, 8 * (count + 1) + 2 * sum(map(len, rows)))


def test_batches_of_either_form_come_back_from_one_run_of_arrays():
    dense, rows = np.arange(6, dtype=">f4").reshape(3, 2), [[1], [], [2, 3]]
    arrays = [*batches.to_arrays(ragged(rows)), *batches.to_arrays(dense)]
    assert all(array.dtype.isnative for array in arrays)
    stored = iter(arrays)
    assert listed(batches.from_arrays(stored)) == rows
    assert batches.from_arrays(stored).tolist() == dense.tolist()
