"""Margins that follow the gauges: estimates at each gauge, then fields through them."""
