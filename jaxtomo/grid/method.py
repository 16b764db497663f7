"""The grid method, as the public functions see it."""

from jaxtomo.grid.setup import set_up
from jaxtomo.grid.times import automatic, frechet, parameter_groups, traveltimes

__all__ = ["automatic", "frechet", "parameter_groups", "set_up", "traveltimes"]
