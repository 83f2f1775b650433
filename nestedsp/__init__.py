"""Multistage stochastic linear programs by nested Benders decomposition and EVPI sampling."""

import lazy_loader

# The public names are in __init__.pyi. Each is imported on first use, to keep start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
