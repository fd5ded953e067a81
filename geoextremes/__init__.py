"""Max-stable models for spatial extremes: fit them, and simulate them conditionally."""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that the command line starts at once.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import leaves out `plot`, which loads matplotlib.
__all__ = [name for name in _names if name != "plot"]
