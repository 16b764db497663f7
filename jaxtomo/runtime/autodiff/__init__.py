"""Handing analytic derivatives to JAX's transformations."""
