"""Station files, rasters, NetCDF and vectors; knows no statistics. Internal."""
