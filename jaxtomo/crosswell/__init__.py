"""3-D crosswell tomography in thin Chebyshev layers (Washbourne, Rector & Bube 2002)."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
