"""Joins geography, margins and a process. Internal: import from `geoextremes`."""
