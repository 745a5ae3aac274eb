"""Weather on grids, as it is delivered: GRIB, NetCDF and Zarr. Its libraries are in the extra `weather`."""
