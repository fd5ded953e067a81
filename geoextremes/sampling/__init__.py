"""Samplers on plain arrays and the unit Fréchet scale. Internal."""
