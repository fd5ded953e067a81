"""Matplotlib pictures of results and diagnostics."""

from geoextremes.plot.maps import maps

__all__ = ["maps"]
