"""The model of all durations: its parts, levels and design storms."""
