"""NIP-wave tomography from CRS attributes."""

from typing import TYPE_CHECKING

from jaxtomo.lazy import loader

if TYPE_CHECKING:
    from jaxtomo.nip.attributes import Attributes
    from jaxtomo.nip.model import SplineModel
    from jaxtomo.nip.points import locate, synthesise
    from jaxtomo.nip.settings import NipSettings
    from jaxtomo.nip.times import derivatives, predict

__all__ = [
    "Attributes",
    "NipSettings",
    "SplineModel",
    "derivatives",
    "locate",
    "predict",
    "synthesise",
]

_HOMES = {
    "attributes": ["Attributes"],
    "model": ["SplineModel"],
    "points": ["locate", "synthesise"],
    "settings": ["NipSettings"],
    "times": ["derivatives", "predict"],
}

__getattr__ = loader(__name__, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
