"""Distances between some rows and some centres. Nothing here imports Dask or Zarr."""
