"""The layered method, as the public functions see it."""

from jaxtomo.layered.setup import set_up
from jaxtomo.layered.times import frechet, traveltimes

__all__ = ["frechet", "set_up", "traveltimes"]
