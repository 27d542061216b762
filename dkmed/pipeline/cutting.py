"""How many rows a task gets, by the work, the threads and the chunks. It changes no bit."""

from typing import NamedTuple

from dkmed.pipeline.inputs.dataset import Dataset
from dkmed.runtime.executor import MOST_THREADS
from dkmed.sources.arrays.dask import TASK_BYTES

_COLUMNS_A_SECOND = 2**36  # of Euclidean distances, on one core
_COLUMNS_A_PAIR = 64  # for ranking a distance, beside measuring it
_LEAST_TASKS, _TASKS_PER_THREAD = 16, 4  # so that threads end together
_MOST_TASK_ROWS = 2**20  # short enough to redo
# A task is worth its scheduling, and leaves work for the workers that join meanwhile.
_LEAST_SECONDS, _MOST_SECONDS = 0.03, 0.5
_WORTH_CUTTING_CHUNKS = 0.1  # seconds of one core
_SKIPPED_SHARE = 8  # times what a task's reader passes over, so that this adds about a tenth
FIT_DISTANCES = 8  # for each row and medoid, in a fit's busiest read


class Cutting(NamedTuple):
    dataset: Dataset
    least_rows: int  # a block, if the pass has blocks
    distances: int  # for each row

    def task_rows(self, threads: int) -> int:
        n_rows, expense = self.dataset.n_rows, self.dataset.metric.expense
        seconds = n_rows * self.distances * (expense + _COLUMNS_A_PAIR) / _COLUMNS_A_SECOND
        threads = min(threads, MOST_THREADS)
        busy = max(_TASKS_PER_THREAD * threads, min(seconds / _MOST_SECONDS, 2 * MOST_THREADS))
        tasks = int(max(_LEAST_TASKS, min(busy, seconds / _LEAST_SECONDS)))
        most = min(_MOST_TASK_ROWS, TASK_BYTES // self.dataset.rows.row_bytes)
        sources = [source for source in (self.dataset.rows, self.dataset.weights) if source]
        chunks = max(max(2 * s.chunk_rows, _SKIPPED_SHARE * s.skipped_rows) for s in sources)
        if seconds > _WORTH_CUTTING_CHUNKS:  # idle threads then cost more than shared chunks do
            chunks = min(chunks, n_rows // max(2 * threads, tasks // _SKIPPED_SHARE))
        return max(1, self.least_rows, min(-(-n_rows // tasks), most), chunks)
