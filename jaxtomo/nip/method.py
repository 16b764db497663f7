"""The nip method, as the public functions see it."""

from jaxtomo.nip.check import automatic, parameter_groups
from jaxtomo.nip.setup import set_up
from jaxtomo.nip.times import frechet, traveltimes

__all__ = ["automatic", "frechet", "parameter_groups", "set_up", "traveltimes"]
