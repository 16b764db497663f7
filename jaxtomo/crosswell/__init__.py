"""3-D crosswell tomography in thin Chebyshev layers (Washbourne, Rector & Bube 2002)."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.crosswell.box import Box
    from jaxtomo.crosswell.model import CrosswellModel
    from jaxtomo.crosswell.settings import CrosswellSettings
    from jaxtomo.crosswell.start import thin_layers
    from jaxtomo.crosswell.well import Well

__all__ = ["Box", "CrosswellModel", "CrosswellSettings", "Well", "thin_layers"]

__getattr__ = loader(
    __name__,
    {
        "box": ["Box"],
        "model": ["CrosswellModel"],
        "settings": ["CrosswellSettings"],
        "start": ["thin_layers"],
        "well": ["Well"],
    },
)
