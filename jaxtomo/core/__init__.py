"""What all methods speak: picks, phases, statuses, settings and errors. It needs no JAX."""
