"""What only the nip method reads: the table `[nip]` of a config file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NipSettings:
    """`None` means: choose it from the picks."""
