"""The fit of all durations at once."""
