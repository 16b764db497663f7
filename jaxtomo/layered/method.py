"""The layered method, as the public functions see it."""

from jaxtomo.layered.automatic import automatic, parameter_groups
from jaxtomo.layered.setup import set_up
from jaxtomo.layered.times import frechet, traveltimes

__all__ = ["automatic", "frechet", "parameter_groups", "set_up", "traveltimes"]
