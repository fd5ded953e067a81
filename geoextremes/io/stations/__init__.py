"""The steps of `read_stations`: bytes, layout, cells, column roles, a long table, checks."""
