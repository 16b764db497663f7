"""3-D refraction and reflection tomography on a grid."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.grid.datum import datum_statics
    from jaxtomo.grid.model import Grid, GridModel
    from jaxtomo.grid.settings import GridSettings
    from jaxtomo.grid.spectrum import Picard, picard
    from jaxtomo.grid.surface import Surface
    from jaxtomo.grid.times import fresnel_frechet

__all__ = [
    "Grid",
    "GridModel",
    "GridSettings",
    "Picard",
    "Surface",
    "datum_statics",
    "fresnel_frechet",
    "picard",
]

__getattr__ = loader(
    __name__,
    {
        "datum": ["datum_statics"],
        "model": ["Grid", "GridModel"],
        "settings": ["GridSettings"],
        "spectrum": ["Picard", "picard"],
        "surface": ["Surface"],
        "times": ["fresnel_frechet"],
    },
)
