"""The algorithms: arrays in, arrays out. Nothing here imports Dask or Zarr."""
