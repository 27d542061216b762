"""How a pass runs: graphs, threads, Dask, memory, checkpoints and progress."""
