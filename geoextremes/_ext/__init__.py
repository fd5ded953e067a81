"""Compiled kernels, built from the Cython in ext/. Internal."""
