"""The GEV law, formulas, and the kinds of margin; knows no files or CRS. Internal."""
