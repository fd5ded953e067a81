"""CRS, grids, cells and areas; knows no statistics. Internal."""
