"""Margins, likelihoods and diagnostics; knows no files or CRS. Internal."""
