"""Moved to model/windows.py."""

from geoextremes.model.windows import of_own_duration as of_own_duration
