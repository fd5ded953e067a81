"""The model of all durations: its levels and design storms."""
