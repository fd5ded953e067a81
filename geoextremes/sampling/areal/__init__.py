"""Fields given means, maxima and other functionals of many sites."""
