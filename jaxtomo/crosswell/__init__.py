"""3-D crosswell tomography in thin Chebyshev layers (Washbourne, Rector & Bube 2002)."""

from jaxtomo.core.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
