"""Seismic traveltime tomography in JAX."""

from jaxtomo.core import source as _source  # noqa: F401  (It notes which files are being imported.)
from jaxtomo.core.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
