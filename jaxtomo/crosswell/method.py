"""The crosswell method, as the public functions see it."""

from jaxtomo.crosswell.setup import set_up
from jaxtomo.crosswell.times import automatic, frechet, parameter_groups, traveltimes

__all__ = ["automatic", "frechet", "parameter_groups", "set_up", "traveltimes"]
