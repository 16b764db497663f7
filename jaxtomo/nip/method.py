"""The nip method, as the public functions see it."""

from jaxtomo.nip.setup import set_up
from jaxtomo.nip.times import frechet, traveltimes

__all__ = ["frechet", "set_up", "traveltimes"]
