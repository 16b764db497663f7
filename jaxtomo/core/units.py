"""Picks carry no unit of length. Where one is needed, it is inferred from the velocities."""

FASTEST_ROCK = 15.0
"""A typical velocity below this is in km/s."""

SLOWEST_RADAR = 1e6
"""A typical velocity above this is that of radar, in m/s."""
