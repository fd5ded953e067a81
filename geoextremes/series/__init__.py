"""Calendars, blocks and units; knows no statistics. Internal."""
