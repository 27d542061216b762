"""Zarr, in a folder, a zip file or a store object."""
