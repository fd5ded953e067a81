"""Compiled kernels, built from the Cython in ext/. Internal."""

from importlib.util import find_spec

if find_spec(f"{__name__}.fields") is None:
    raise ImportError(
        "geoextremes was imported from a checkout whose kernels are not built. Run "
        "`pip install -e .` there, or start Python in another folder to use the installed package."
    )
