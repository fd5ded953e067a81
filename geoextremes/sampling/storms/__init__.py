"""Single storms: their means over areas, the yearly peaks of those, and event sets."""
