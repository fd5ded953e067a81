"""One small class a max-stable family. Internal: import the classes from `geoextremes`."""
