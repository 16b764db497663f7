"""What only the crosswell method reads: the table `[crosswell]` of a config file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CrosswellSettings:
    """`None` means: choose it from the picks."""
