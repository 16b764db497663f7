"""Tests of how far a result can be trusted, for any method."""

from jaxtomo.core.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
