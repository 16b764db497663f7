"""Seismic traveltime tomography in JAX."""

import lazy_loader

from jaxtomo.core import source as _source  # noqa: F401  (It notes which files are being imported.)

# The names in __init__.pyi load on first use, so that reading picks does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
