"""The GEV law along duration, and its fields."""
