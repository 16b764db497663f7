"""What only the grid method reads: the table `[grid]` of a config file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GridSettings:
    """`None` means: choose it from the picks."""
