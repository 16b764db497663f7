"""3-D refraction and reflection tomography on a grid."""

from jaxtomo.core.public import exports as _exports

__getattr__, __dir__, __all__ = _exports(__name__, __file__)
