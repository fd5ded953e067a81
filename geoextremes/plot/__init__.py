"""Matplotlib pictures of results and diagnostics."""

from geoextremes.plot.panels import maps

__all__ = ["maps"]
