"""The grid method, as the public functions see it."""

from jaxtomo.grid.setup import set_up
from jaxtomo.grid.times import frechet, traveltimes

__all__ = ["frechet", "set_up", "traveltimes"]
