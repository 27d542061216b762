"""HDF5, and so NetCDF-4 and .h5ad too."""
