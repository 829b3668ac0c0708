"""Files of named arrays: NumPy, MATLAB, HDF5, NetCDF and Zarr."""
