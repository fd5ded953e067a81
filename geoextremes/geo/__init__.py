"""Stations, CRS, grids, cells and rasters; knows no statistics. Internal."""
