"""Results and labels as Zarr groups."""
