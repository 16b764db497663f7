"""What all methods share: picks, phases, statuses, settings and errors. It needs no JAX."""
