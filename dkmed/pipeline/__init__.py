"""The Dask side: the plan, the passes over the rows, memory, checkpoints and progress."""
