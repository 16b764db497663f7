"""Compiled programs on disk, and the upkeep of their folder."""
