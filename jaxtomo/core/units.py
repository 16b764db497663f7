"""Picks carry no unit of length. Where one is needed, the size of the velocities tells it."""

FASTEST_ROCK = 15.0
"""A typical velocity below this is in km/s."""

SLOWEST_RADAR = 1e6
"""One above this is that of radar, in m/s."""
